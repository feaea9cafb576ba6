"""Statistics, figures and the page, for any sweep."""
