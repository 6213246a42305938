"""What SEL's event reports and the COMTRADE files of its relays have in common."""
