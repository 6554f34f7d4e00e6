"""The four papers' tables and figures, computed with this project's plants and controllers."""
