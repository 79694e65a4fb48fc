"""The native routes. Each module holds the requests, responses and handlers of one subject."""
