"""What the studies of Lin 2017 and of Lin and Yeh 2019 share."""
