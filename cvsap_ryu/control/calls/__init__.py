"""What users and hosts ask for: new requests, plans, and joins by IGMP."""
