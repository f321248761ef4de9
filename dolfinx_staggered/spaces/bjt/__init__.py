"""The mixed element of Bécache, Joly and Tsogka (SIAM J. Numer. Anal. 39, 2002)."""
