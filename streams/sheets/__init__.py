"""Tables as people and their spreadsheets save them."""
