package archive

import (
	"context"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
)

// A file's header names only the file before it, so of several adjacent files that are lost, only
// the last could be named. The lists of names make up for that. They are hints and prove nothing:
// that a file is missing shows in the signed hashes.

const (
	namesHeader = "auditsink-archive-names/v1"
	// namesSpan keeps each list short. A list has the files that start in one span of statements.
	namesSpan     = 100_000
	maxNamesBytes = namesSpan * 100
)

var namesPattern = regexp.MustCompile(`^\d{12,18}\.names$`)

func namesName(start int64) string { return fmt.Sprintf("%012d.names", start) }

// writeNames writes the list that has last. It goes on to earlier lists while those are missing, as
// in an archive that an older version began.
func (a *Archiver) writeNames(ctx context.Context, tx pgx.Tx, last fileName) error {
	for first := &last.first; first != nil; {
		start := *first - *first%namesSpan
		if first != &last.first {
			if _, err := a.files.readAtMost(ctx, namesName(start), 1); !isCorrupt(err) {
				return nil // the list is there, or cannot be read just now, which must not stop the archiver
			}
		}
		var recorded []string
		first = nil
		if err := tx.QueryRow(ctx, `SELECT ARRAY(SELECT name FROM audit.archives WHERE first_seq >= $1 AND first_seq < $2 ORDER BY first_seq),
			(SELECT max(first_seq) FROM audit.archives WHERE first_seq >= 0 AND first_seq < $1)`, start, start+namesSpan).Scan(&recorded, &first); err != nil {
			return err
		}
		lines := []string{namesHeader}
		for _, text := range recorded {
			if n, ok := parseName(text); ok && (n == last || n.era <= last.era && n.end <= last.first) {
				lines = append(lines, text)
			}
		}
		if err := a.files.put(ctx, namesName(start), []byte(strings.Join(lines, "\n")+"\n")); err != nil {
			return err
		}
	}
	return nil
}

// readNames returns the files that the lists in a listing have, oldest first. It passes over a list
// that cannot be read.
func (s *Store) readNames(ctx context.Context, listed []string) (written []fileName) {
	for _, name := range listed {
		if !namesPattern.MatchString(name) {
			continue
		}
		data, err := s.readAtMost(ctx, name, maxNamesBytes)
		lines := strings.Split(string(data), "\n")
		if err != nil || lines[0] != namesHeader {
			continue
		}
		for _, text := range lines[1:] {
			if n, ok := parseName(text); ok {
				written = append(written, n)
			}
		}
	}
	slices.SortStableFunc(written, fileName.compare)
	return written
}
