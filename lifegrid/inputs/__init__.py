"""Tables as people save them, and the mortality tables and curves in them."""
