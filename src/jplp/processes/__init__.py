"""Array maths of the processes. Nothing here knows pandas or Stan."""
