"""Tables in; results and saved models out."""
