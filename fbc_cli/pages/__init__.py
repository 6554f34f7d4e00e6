"""Every HTML page, and its charts."""
