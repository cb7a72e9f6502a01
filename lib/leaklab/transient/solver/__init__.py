"""The compiled method of characteristics, and the arrays that it works on. Private."""
