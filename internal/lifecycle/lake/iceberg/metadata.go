package iceberg

import (
	"bytes"
	"encoding/json"
	"fmt"
	"reflect"
	"strconv"
	"time"

	spec "github.com/apache/iceberg-go"
	"github.com/google/uuid"

	"github.com/auditsink/auditsink/internal/lifecycle/lake/rows"
)

// format is the version of what auditsink adds to Iceberg: the schema, the names and the properties.
const format = 1

const (
	icebergVersion = 2

	formatProperty = "auditsink.format"
	ledgerProperty = "auditsink.ledger-id"
)

// metadata is the specification's table metadata, as far as auditsink uses it.
type metadata struct {
	FormatVersion      int               `json:"format-version"`
	TableUUID          uuid.UUID         `json:"table-uuid"`
	Location           string            `json:"location"`
	LastSequenceNumber int64             `json:"last-sequence-number"`
	LastUpdated        int64             `json:"last-updated-ms"`
	LastColumnID       int               `json:"last-column-id"`
	CurrentSchemaID    int               `json:"current-schema-id"`
	Schemas            []json.RawMessage `json:"schemas"`
	DefaultSpecID      int               `json:"default-spec-id"`
	PartitionSpecs     []partitionSpec   `json:"partition-specs"`
	LastPartitionID    int               `json:"last-partition-id"`
	DefaultSortOrderID int               `json:"default-sort-order-id"`
	SortOrders         []sortOrder       `json:"sort-orders"`
	Properties         map[string]string `json:"properties"`
	CurrentSnapshotID  int64             `json:"current-snapshot-id"`
	Refs               map[string]ref    `json:"refs"`
	Snapshots          []snapshot        `json:"snapshots"`
	SnapshotLog        []logEntry        `json:"snapshot-log"`
}

type partitionSpec struct {
	ID     int              `json:"spec-id"`
	Fields []partitionField `json:"fields"`
}

type partitionField struct {
	Name      string `json:"name"`
	Transform string `json:"transform"`
	SourceID  int    `json:"source-id"`
	FieldID   int    `json:"field-id"`
}

type sortOrder struct {
	ID     int         `json:"order-id"`
	Fields []sortField `json:"fields"`
}

type sortField struct {
	Transform string `json:"transform"`
	SourceID  int    `json:"source-id"`
	Direction string `json:"direction"`
	NullOrder string `json:"null-order"`
}

type ref struct {
	SnapshotID int64  `json:"snapshot-id"`
	Type       string `json:"type"`
}

type snapshot struct {
	ID             int64             `json:"snapshot-id"`
	SequenceNumber int64             `json:"sequence-number"`
	Timestamp      int64             `json:"timestamp-ms"`
	Summary        map[string]string `json:"summary"`
	ManifestList   string            `json:"manifest-list"`
	SchemaID       int               `json:"schema-id"`
}

type logEntry struct {
	Timestamp  int64 `json:"timestamp-ms"`
	SnapshotID int64 `json:"snapshot-id"`
}

// metadata describes the table. Its version is the snapshot's sequence number.
func (t *Table) metadata(snapshotID int64, operation string, schema json.RawMessage) metadata {
	order := sortOrder{ID: sortOrderID}
	for _, column := range sortedBy {
		order.Fields = append(order.Fields, sortField{"identity", rows.FieldID(column), "asc", "nulls-first"})
	}
	var records, size int64
	for _, f := range t.Files {
		records, size = records+f.Rows, size+f.Size
	}
	summary := map[string]string{
		"operation": operation, "total-records": strconv.FormatInt(records, 10), "total-files-size": strconv.FormatInt(size, 10),
		"total-data-files": strconv.Itoa(len(t.Files)), "total-delete-files": "0", "total-position-deletes": "0", "total-equality-deletes": "0",
	}
	partitions, at := byMonth(), t.Committed.UnixMilli()
	month := partitions.Field(0)
	return metadata{
		FormatVersion: icebergVersion, TableUUID: t.id, Location: t.Location, LastSequenceNumber: t.Version, LastUpdated: at,
		LastColumnID: rows.Schema().HighestFieldID(), Schemas: []json.RawMessage{schema},
		PartitionSpecs:  []partitionSpec{{Fields: []partitionField{{month.Name, month.Transform.String(), month.SourceIDs[0], monthField}}}},
		LastPartitionID: monthField, DefaultSortOrderID: sortOrderID, SortOrders: []sortOrder{order},
		Properties: t.Properties, CurrentSnapshotID: snapshotID, Refs: map[string]ref{"main": {snapshotID, "branch"}},
		Snapshots:   []snapshot{{ID: snapshotID, SequenceNumber: t.Version, Timestamp: at, Summary: summary, ManifestList: t.url(t.list)}},
		SnapshotLog: []logEntry{{at, snapshotID}},
	}
}

func (t *Table) url(name string) string { return t.Location + "/" + name }

// parse fills in what the metadata file says of the table, short of its manifests.
func (t *Table) parse(data []byte, ledgerID uuid.UUID) (m metadata, err error) {
	// A later format may have members of other types, so the properties are read first.
	var head struct{ Properties map[string]string }
	if err := json.Unmarshal(data, &head); err != nil {
		return m, fmt.Errorf("%w: %s is malformed: %w", ErrDamaged, t.name, err)
	}
	if version, _ := strconv.Atoi(head.Properties[formatProperty]); version > format {
		return m, fmt.Errorf("%w: it has format %d, and this build knows %d: upgrade auditsink", ErrNewerFormat, version, format)
	}
	if t.LedgerID, err = uuid.Parse(head.Properties[ledgerProperty]); err != nil || head.Properties[formatProperty] != strconv.Itoa(format) {
		return m, foreignf("%s lacks auditsink's properties", t.name)
	}
	if ledgerID != uuid.Nil && t.LedgerID != ledgerID {
		return m, fmt.Errorf("%w: %s has the events of ledger %s, and this is ledger %s: give each installation a --lake-url of its own",
			ErrOtherLedger, t.Store.URL(), t.LedgerID, ledgerID)
	}
	// Encoding it again shows a member that is unknown, repeated or in another case, which an
	// engine might read otherwise than auditsink does.
	err = json.Unmarshal(data, &m)
	if again, _ := json.Marshal(m); err != nil || !bytes.Equal(again, data) || len(m.Snapshots) != 1 || len(m.Schemas) != 1 {
		return m, foreignf("%s is not as auditsink writes it", t.name)
	}
	var schema *spec.Schema
	if json.Unmarshal(m.Schemas[0], &schema) != nil || !isOurSchema(schema) {
		return m, foreignf("%s has another schema", t.name)
	}
	t.id, t.Location, t.Properties, t.Committed = m.TableUUID, m.Location, m.Properties, time.UnixMilli(m.LastUpdated).UTC()
	t.list, err = nameAt(t.Location, m.Snapshots[0].ManifestList, listSuffix)
	return m, err
}

// check compares the metadata with what auditsink would write for these files.
func (t *Table) check(m metadata) error {
	want := t.metadata(m.CurrentSnapshotID, m.Snapshots[0].Summary["operation"], m.Schemas[0])
	want.LastColumnID = min(want.LastColumnID, m.LastColumnID) // the schema may be an earlier one
	if !reflect.DeepEqual(m, want) {
		return foreignf("%s does not agree with its manifests, or is not as auditsink writes it", t.name)
	}
	return nil
}
