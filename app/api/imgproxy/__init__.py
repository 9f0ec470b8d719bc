"""imgproxy's URLs. They become the same links, options and layouts as our own."""
