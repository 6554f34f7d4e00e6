"""The tasks: what is drawn, observed, limited and charged on each plant."""
