package config

import (
	"fmt"
	"os"
	"strings"
	"time"
)

// reloadDebounce is how long changed files must stay as they are to be read.
const reloadDebounce = 100 * time.Millisecond

// FileVersions returns a text that changes when one of the files does. The name
// of something built in is no file, and adds nothing to it.
func FileVersions(names []string) string {
	var versions strings.Builder
	for _, name := range names {
		if info, err := os.Stat(name); err == nil {
			fmt.Fprintln(&versions, name, info.Size(), info.ModTime().UnixNano())
		}
	}
	return versions.String()
}

// ShouldReload reports whether files that were read at those FileVersions are to be read again: they
// have changed or force is set, and they are not still being written.
func ShouldReload(names []string, read string, force bool) bool {
	versions := FileVersions(names)
	if versions == read && !force {
		return false
	}
	// A file that is half written can still be valid, so wait for it to stay as it is.
	time.Sleep(reloadDebounce)
	return versions == FileVersions(names)
}
