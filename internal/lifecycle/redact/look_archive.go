package redact

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/lifecycle/archive"
	"github.com/auditsink/auditsink/internal/model/ledger"
)

const resumeAdvice = "run `auditsink redact --resume`"

func (s *survey) rewriteFiles(ctx context.Context) error {
	err := s.archives.rewrite(ctx, s.stallTimeout, s.plan == nil)
	if err != nil && s.plan != nil {
		err = fmt.Errorf("all is done but the archive; %s: %w", resumeAdvice, err)
	}
	return err
}

func (s *survey) unfinishedFiles(context.Context) []string { return s.archives.outOfReach() }

// files reads the archive files that may hold an erased event.
func (s *survey) files(ctx context.Context) (map[string]*archive.FileCopies, error) {
	return once(s, "files", func() (map[string]*archive.FileCopies, error) {
		if len(s.histories) == 0 {
			return nil, nil
		}
		if s.archives.rewriter != nil {
			return s.archives.rewriter.Inspect(ctx, s.eventIDs())
		}
		files, err := archive.FilesHolding(ctx, s.store, s.eventIDs())
		if err == nil && len(files) > 0 {
			err = errNoURL
		}
		return nil, err
	})
}

// concerning returns the request's erasures whose events a file holds, or may hold.
func concerning(r *RequestStatus, f *archive.FileCopies) []*ledger.Amend {
	return slices.DeleteFunc(slices.Clone(r.amends), func(a *ledger.Amend) bool {
		return f.Found[a.Event] == nil && !f.Expected[a.Event] && (f.Err == nil || len(f.Expected) > 0)
	})
}

func (s *survey) lookAtFiles(ctx context.Context, r *RequestStatus) (found []Finding, err error) {
	for _, name := range s.outstanding(r, unsearchedFilesKey) {
		found = append(found, findingf(Waiting, "%s was not searched for dropped events: once it can be read, %s", name, repeatAdvice))
	}
	if len(r.amends) == 0 {
		return found, nil
	}
	files, err := s.files(ctx)
	if err != nil {
		return found, err
	}
	recorded, err := once(s, "recorded as rewritten", func() (map[uuid.UUID]bool, error) {
		ids, err := query(ctx, s, pgx.RowTo[uuid.UUID], `SELECT amended_by FROM audit.amendments WHERE in_archive`)
		return archive.IDSet(ids), err
	})
	for _, name := range slices.Sorted(maps.Keys(files)) {
		f := files[name]
		switch amends := concerning(r, f); {
		case len(amends) == 0:
		case f.Closed && len(f.Expected) > 0 && !slices.ContainsFunc(amends, func(a *ledger.Amend) bool { return !recorded[a.By] }):
			found = append(found, findingf(Done, "%s was not checked, and is rewritten by the database's word: %v", name, f.Err))
		case f.Err != nil:
			found = append(found, findingf(Waiting, "%s: %v. Once that is mended, %s", name, f.Err, resumeAdvice))
		case slices.ContainsFunc(amends, func(a *ledger.Amend) bool { return f.Found[a.Event] != nil && s.holds(f.Found[a.Event], a) }):
			found = append(found, findingf(Waiting, "%s still holds a value: %s", name, resumeAdvice))
		}
	}
	return found, err
}

type bucketVersions struct {
	older     []*archive.OlderVersions
	abandoned []string
	err       error
}

func (s *survey) lookAtVersions(ctx context.Context, r *RequestStatus) (found []Finding, _ error) {
	if len(r.amends) == 0 {
		return nil, nil
	}
	files, err := s.files(ctx)
	if err != nil || s.archives.rewriter == nil {
		return nil, err
	}
	versions, err := once(s, "versions", func() (v bucketVersions, err error) {
		v.older, v.abandoned, err = s.archives.rewriter.OlderVersions(ctx, slices.Collect(maps.Keys(files)))
		return v, err
	})
	if errors.Is(err, archive.ErrVersionsHidden) {
		return []Finding{{State: OutOfReach, Detail: err.Error()}}, nil
	}
	for _, v := range versions.older {
		if len(concerning(r, files[v.File])) > 0 {
			found = append(found, versionsFinding(v, resumeAdvice))
		}
	}
	for _, name := range versions.abandoned {
		found = append(found, findingf(OutOfReach, "%s was deleted, and its versions were not searched: delete them, unless the archive lacks that file", name))
	}
	return found, err
}

// versionsFinding describes the older versions of a file. advice says which command deletes them.
func versionsFinding(v *archive.OlderVersions, advice string) Finding {
	has := fmt.Sprintf("%s has %d older versions", v.File, v.Count)
	switch {
	case v.LegalHold:
		return findingf(OutOfReach, "%s, under the bucket's legal hold. Once that is lifted, %s", has, advice)
	case v.Locked > 0:
		return findingf(Waiting, "%s, locked until %s. A running instance deletes them then, or else %s", has, v.LockedUntil.UTC().Format(time.RFC3339), advice).until(v.LockedUntil)
	case v.Err != nil:
		return findingf(Waiting, "%s: %v. Once that is mended, %s", has, v.Err, advice)
	}
	return findingf(Waiting, "%s: %s, with an access key that may delete versions", has, advice)
}

func (s *survey) removeVersions(ctx context.Context) error {
	if w := s.archives.rewriter; w != nil {
		s.versions = new(bucketVersions)
		s.versions.older, s.versions.err = w.RemoveOlderVersions(ctx)
	}
	return ctx.Err()
}

func (s *survey) keptVersions(ctx context.Context) (left []string) {
	const name = "Older versions in a bucket: "
	if s.archives.rewriter == nil {
		if files, _ := query(ctx, s, pgx.RowTo[string], `SELECT name FROM audit.archives LIMIT 1`); len(files) > 0 {
			return []string{name + "not looked for, as " + errNoURL.Error()}
		}
	} else if s.versions == nil && strings.HasPrefix(s.settings.Archive.URL, "s3:") { // a dry run
		return []string{name + "any that are locked, or that this access key may not delete"}
	}
	if s.versions == nil {
		return nil
	}
	if s.versions.err != nil {
		left = append(left, name+s.versions.err.Error())
	}
	for _, v := range s.versions.older {
		left = append(left, name+versionsFinding(v, resumeAdvice).Detail)
	}
	return left
}
