"""Results as text, tables, figures and pages. Nothing here runs an experiment."""
