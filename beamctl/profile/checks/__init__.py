"""Whether what a profile and its files say is physically possible. The schemas check only form."""
