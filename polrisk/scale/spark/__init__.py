"""The same pieces as on disk, cut and computed by Spark."""
