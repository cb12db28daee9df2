package config

// Reports adds to the reports that are built in.
type Reports struct {
	Files []string `name:"reports" placeholder:"FILE" help:"Files that define reports of your own. They are read again when they change."`
}

// Paths returns the files without the spaces and empty items that a list picks up when typed.
func (r Reports) Paths() []string { return trimList(r.Files) }
