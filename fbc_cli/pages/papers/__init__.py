"""The figures of `fbc reproduce`. Each paper's module has `figures(data)`, for the data of its reproduction."""
