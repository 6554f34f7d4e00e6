"""Result records, and the statistics and rankings made from them."""
