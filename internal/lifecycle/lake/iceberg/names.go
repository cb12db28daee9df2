package iceberg

import (
	"crypto/rand"
	"fmt"
	"path"
	"regexp"
	"strconv"
	"strings"
)

const (
	dataFolder     = "data/"
	metadataFolder = "metadata/"
	// hintName is the file by which DuckDB finds the current version without a catalogue. It holds
	// the metadata file's name without folder and suffix.
	hintName = metadataFolder + "version-hint.text"

	dataSuffix     = ".parquet"
	manifestSuffix = ".manifest.avro"
	listSuffix     = ".list.avro"
	metadataSuffix = ".metadata.json"
)

var (
	ownName = regexp.MustCompile(`^(?:data/[0-9-]+/[0-9]{8,18}-[a-z2-7]{16}\.parquet|metadata/[0-9]{8,18}-[a-z2-7]{16}\.(?:manifest\.avro|list\.avro|metadata\.json))$`)
	// versioned also matches the partial file of a folder.
	versioned = regexp.MustCompile(`^\.?([0-9]{8,18})-[a-z2-7]{16}\.`)
)

func newName(folder string, version int64, suffix string) string {
	return fmt.Sprintf("%s%08d-%s%s", folder, version, strings.ToLower(rand.Text()[:16]), suffix)
}

// isOwn reports whether newName could have made the name, with that suffix.
func isOwn(name, suffix string) bool {
	return strings.HasSuffix(name, suffix) && ownName.MatchString(name)
}

// versionOf returns the version that a file was written for, or 0 if its name does not say.
func versionOf(name string) (version int64) {
	if match := versioned.FindStringSubmatch(path.Base(name)); match != nil {
		version, _ = strconv.ParseInt(match[1], 10, 64) // the pattern leaves no error
	}
	return version
}

// nameAt returns the name of a file that the table refers to by its URL. This is what keeps every
// read within the lake.
func nameAt(location, url, suffix string) (string, error) {
	name, within := strings.CutPrefix(url, location+"/")
	if !within || !isOwn(name, suffix) {
		return "", foreignf("it refers to %q", url)
	}
	return name, nil
}

// nameInRow returns the name that the catalogue's metadata file would have in this lake.
func nameInRow(row string) string { return metadataFolder + path.Base(row) }

// locationInRow returns the URL of the lake that the catalogue's row points into.
func locationInRow(row string) string { return strings.TrimSuffix(row, "/"+nameInRow(row)) }
