"""Tables, however they were saved, as named columns of text and numbers."""
