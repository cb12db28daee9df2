package config

// Location names a folder or a bucket, and says how to reach it.
type Location struct {
	URL, Endpoint, Region, AccessKey string
	Secret                           Secret
	// Of, EndpointOf and KeyOf are "archive" or "lake": whose settings gave the URL, the endpoint
	// and the key. An error names the flag by them.
	Of, EndpointOf, KeyOf string
}

// Location returns where the archive is.
func (a Archive) Location() Location {
	const of = "archive"
	return Location{a.URL, a.Endpoint, a.Region, a.AccessKey, a.Secret(), of, of, of}
}
