"""Series from tables of text: what each column means, and the series that the rows make."""
