"""Several controllers that share their requests in etcd, of which one leads."""
