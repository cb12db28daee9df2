package archive

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
)

// chain follows the files back from the newest one, and returns them oldest first, including
// any that a header or a list of names has but the store lacks. It reports gaps as findings, and files outside
// the chain as a notice. File names are not authenticated, so run checks the hashes
// afterwards.
func (w *chainWalker) chain(ctx context.Context) (chain []fileName, err error) {
	listed, err := w.store.list(ctx)
	if err != nil {
		return nil, err
	}
	var files []fileName
	var head string
	for _, text := range listed {
		if n, ok := parseName(text); ok {
			files = append(files, n)
		} else if headPattern.MatchString(text) {
			head = max(head, text)
		}
	}
	slices.SortStableFunc(files, fileName.compare)
	written := w.store.readNames(ctx, listed)
	last, err := w.lastFileByHead(ctx, head, files)
	if err != nil {
		return nil, err
	}

	// The head is written after its file, so it may be one behind.
	at := last
	for _, known := range [][]fileName{files, written} {
		if len(known) > 0 && known[len(known)-1].compare(at) > 0 {
			at = known[len(known)-1]
		}
	}
	if at.text == "" {
		return nil, errors.New("there are no archive files there")
	}
	candidates := slices.Concat(files, written)
	for chain = []fileName{at}; at.first > 0; chain = append(chain, at) {
		previous, err := w.previous(ctx, at, candidates)
		if err != nil {
			return nil, fmt.Errorf("file %s: %w", at, err)
		}
		if previous.end != at.first {
			w.report.Find(nil, "the files with %s are missing", describeRange(previous.end, at.first))
		}
		if at = previous; at.text == "" {
			break
		}
	}
	slices.Reverse(chain)
	w.reportUnchained(files, chain)
	return chain, nil
}

// lastFileByHead returns the file that the newest head names, or the zero name if there is no
// valid head. It reports a head that is invalid or missing.
func (w *chainWalker) lastFileByHead(ctx context.Context, head string, files []fileName) (last fileName, err error) {
	if head != "" {
		if last, err = w.store.readHead(ctx, w.keys, head); isCorrupt(err) {
			w.report.Find(nil, "file %s: %v", head, err)
		} else if err != nil {
			return last, fmt.Errorf("file %s: %w", head, err)
		}
	}
	if n := len(files); n > 0 && headName(files[n-1].era) > head {
		// A head is written after its file, so an era with a single file may not have one yet.
		// With two files it must.
		if era := files[n-1].era; n > 1 && files[n-2].era == era {
			w.report.Find(nil, "file %s: it is missing, and so may the last files be", headName(era))
		} else {
			w.headMissing = true
			w.report.Notice("there is no %s: it is not written yet, or it was removed with the later files", headName(era))
		}
	}
	return last, nil
}

// previous returns the file that n's header names as its predecessor. If the header is
// unreadable or names none that fits, it returns the nearest earlier one of files, or the
// zero name. Of two that end alike, it takes the later.
func (w *chainWalker) previous(ctx context.Context, n fileName, files []fileName) (fileName, error) {
	var previousName string
	err := w.store.read(ctx, n.text, func(r io.Reader) error {
		return decode(r, func(_ int, l line) error {
			if l.Archive != nil {
				previousName = l.Archive.Previous
			}
			return errSkipped
		})
	})
	if err != nil && !errors.Is(err, errSkipped) && !isCorrupt(err) {
		return fileName{}, err
	}
	if previous, ok := parseName(previousName); ok && previous.end == n.first {
		return previous, nil
	}
	var nearest fileName
	for _, file := range files {
		if file.era <= n.era && file.end <= n.first && file.end >= nearest.end {
			nearest = file
		}
	}
	return nearest, nil
}

func (w *chainWalker) reportUnchained(files, chain []fileName) {
	chained := make(map[fileName]bool, len(chain))
	for _, n := range chain {
		chained[n] = true
	}
	var others []string
	for _, n := range files {
		if !chained[n] {
			others = append(others, n.text)
		}
	}
	if len(others) > 0 {
		w.report.Notice("%d files are not in the newest chain, and were not checked. A restore of the database leaves such a branch. They start with %s",
			len(others), strings.Join(others[:min(len(others), 10)], ", "))
	}
}
