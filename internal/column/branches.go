package column

// The keys that the decoder adds to an event's maps, beside what a writer sent.
const (
	// BranchKey ends the key of an entry that names the branch of a union.
	BranchKey = "@type"
	// BranchesOmittedKey is in extra, with the value BranchesOmitted, where the
	// event had no room for those entries.
	BranchesOmittedKey = "@types"
	BranchesOmitted    = "omitted"
)
