"""Tells the services in LAMV_NOTIFY_URLS of new weights and of lasting problems."""
