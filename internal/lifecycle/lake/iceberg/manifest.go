package iceberg

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"time"

	spec "github.com/apache/iceberg-go"

	"github.com/auditsink/auditsink/internal/lifecycle/lake/rows"
)

// manifest lists the data files of one month, of which there is at least one.
type manifest struct {
	name  string
	size  int64
	files []File
	// listed is its entry in a manifest list, with the sequence numbers filled in.
	listed spec.ManifestFile
}

func (m *manifest) month() time.Time { return m.files[0].Month }

// encodeManifest returns a manifest of the version that t is about to be.
func (t *Table) encodeManifest(name string, snapshotID int64, files []File) ([]byte, spec.ManifestFile, error) {
	partitions := byMonth()
	var entries []spec.ManifestEntry
	for _, f := range files {
		data, err := spec.NewDataFileBuilder(partitions, spec.EntryContentData, t.url(f.Name), spec.ParquetFile,
			map[int]any{monthField: monthNumber(f.Month)}, nil, nil, f.Rows, f.Size)
		if err != nil {
			return nil, nil, err
		}
		data.LowerBoundValues(f.Stats.Lower).UpperBoundValues(f.Stats.Upper).ValueCounts(f.Stats.ValueCounts).
			NullValueCounts(f.Stats.NullCounts).SplitOffsets(f.Stats.SplitOffsets).SortOrderID(sortOrderID)
		status, sequence := spec.EntryStatusEXISTING, versionOf(f.Name)
		if sequence == t.Version {
			status = spec.EntryStatusADDED
		}
		entries = append(entries, spec.NewManifestEntry(status, &f.snapshotID, &sequence, &sequence, data.Build()))
	}
	var out bytes.Buffer
	listed, err := spec.WriteManifest(t.url(name), &out, icebergVersion, partitions, rows.Schema(), snapshotID, entries)
	return out.Bytes(), listed, err
}

// encodeList returns the manifest list, and takes its entries as a reader would find them.
func (t *Table) encodeList(snapshotID int64) ([]byte, error) {
	var listed []spec.ManifestFile
	for _, m := range t.manifests {
		listed = append(listed, m.listed)
	}
	var out bytes.Buffer
	if err := spec.WriteManifestList(icebergVersion, &out, snapshotID, nil, &t.Version, 0, listed); err != nil {
		return nil, err
	}
	listed, err := spec.ReadManifestList(bytes.NewReader(out.Bytes()))
	for i, entry := range listed {
		t.manifests[i] = &manifest{t.manifests[i].name, entry.Length(), t.manifests[i].files, entry}
	}
	return out.Bytes(), err
}

// maxMetadataSize bounds the memory that a forged file takes. A manifest of that size has some
// hundred thousand files.
const maxMetadataSize = 64 << 20

func (l *Lake) readAll(ctx context.Context, name string) ([]byte, error) {
	file, err := l.Files.Get(ctx, name)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%w: %w", ErrDamaged, err)
	} else if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	data, err := io.ReadAll(io.LimitReader(file, maxMetadataSize+1))
	if len(data) > maxMetadataSize {
		return nil, foreignf("%s has more than %d bytes", name, maxMetadataSize)
	}
	return data, err
}

// readManifests reads the manifest list, and each manifest that known lacks.
func (t *Table) readManifests(ctx context.Context, known map[string]*manifest) error {
	data, err := t.lake.readAll(ctx, t.list)
	if err != nil {
		return err
	}
	list, err := spec.ReadManifestList(bytes.NewReader(data))
	if err != nil {
		return fmt.Errorf("%w: %s is malformed: %w", ErrDamaged, t.list, err)
	}
	for _, listed := range list {
		name, err := nameAt(t.Location, listed.FilePath(), manifestSuffix)
		if err != nil {
			return err
		}
		if listed.ManifestContent() != spec.ManifestContentData {
			return foreignf("%s lists delete files", name)
		}
		m := &manifest{name: name, listed: listed}
		if same := known[name]; same != nil {
			m.size, m.files = same.size, same.files
		} else if err := t.readManifest(ctx, m); err != nil {
			return err
		}
		if !m.isListedTruly() || versionOf(name) > t.Version || slices.ContainsFunc(t.manifests, func(other *manifest) bool { return other.month().Equal(m.month()) }) {
			return foreignf("%s does not agree with %s", t.list, name)
		}
		t.manifests = append(t.manifests, m)
	}
	return nil
}

func (t *Table) readManifest(ctx context.Context, m *manifest) error {
	data, err := t.lake.readAll(ctx, m.name)
	if err != nil {
		return err
	}
	entries, err := spec.ReadManifest(m.listed, bytes.NewReader(data), false)
	if err != nil {
		return fmt.Errorf("%w: %s is malformed: %w", ErrDamaged, m.name, err)
	}
	m.size = int64(len(data))
	seen := map[string]bool{}
	for _, entry := range entries {
		d := entry.DataFile()
		if d.ContentType() != spec.EntryContentData || entry.Status() == spec.EntryStatusDELETED || d.FileFormat() != spec.ParquetFile {
			return foreignf("%s has a delete file, or another entry of a kind that auditsink does not write", m.name)
		}
		name, err := nameAt(t.Location, d.FilePath(), dataSuffix)
		if err != nil {
			return err
		}
		f, complete := describe(name, d)
		if !complete || !f.isInItsMonth() || seen[name] || versionOf(name) > versionOf(m.name) {
			return foreignf("%s lists %s twice, or describes it wrongly", m.name, name)
		}
		f.snapshotID, seen[name] = entry.SnapshotID(), true
		m.files = append(m.files, f)
	}
	return nil
}

func (f File) isInItsMonth() bool {
	return rows.MonthOf(f.MinTime).Equal(f.Month) && rows.MonthOf(f.MaxTime).Equal(f.Month)
}

// isListedTruly checks the list's summary of a manifest, by which engines skip it or count its rows.
func (m *manifest) isListedTruly() bool {
	summary := m.listed.Partitions()
	if len(m.files) == 0 || len(summary) != 1 || summary[0].LowerBound == nil || summary[0].UpperBound == nil {
		return false
	}
	var records int64
	for _, f := range m.files {
		if records += f.Rows; !f.Month.Equal(m.month()) {
			return false
		}
	}
	month := binary.LittleEndian.AppendUint32(nil, uint32(monthNumber(m.month())))
	return bytes.Equal(*summary[0].LowerBound, month) && bytes.Equal(*summary[0].UpperBound, month) &&
		m.listed.Length() == m.size && m.listed.PartitionSpecID() == 0 && m.listed.AddedRows()+m.listed.ExistingRows() == records &&
		int(m.listed.AddedDataFiles()+m.listed.ExistingDataFiles()) == len(m.files)
}
