"""What is traced: a room, its materials and its positions, and the file that describes them."""
