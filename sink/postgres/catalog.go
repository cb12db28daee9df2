package postgres

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/ledger"
)

// CatalogEntry is a row of one of the catalogue's lookup tables, each of which
// takes the fields that it has columns for.
type CatalogEntry struct {
	Name           string   `json:"name"`
	Description    string   `json:"description,omitempty"`
	Aliases        []string `json:"aliases"`
	NeedsID        bool     `json:"needs_id"`
	Category       string   `json:"category,omitempty"`
	Severity       string   `json:"severity,omitempty"`
	Sentence       string   `json:"sentence,omitempty"`
	Targets        []string `json:"targets"`
	RequiredDetail []string `json:"required_detail"`
	// ByTarget has an action's rules for each target type, or under * for any.
	ByTarget map[string]TargetRule `json:"by_target,omitempty"`
	// OCSFType is an action's type_uid, or 0 if it has none.
	OCSFType int `json:"ocsf_type_uid,omitempty"`
}

// TargetRule is what the catalogue adds to an action on one type of target.
type TargetRule struct {
	Sentences      []string          `json:"sentences,omitempty"`
	RequiredDetail []string          `json:"requiredDetail,omitempty"`
	DetailTypes    map[string]string `json:"detailTypes,omitempty"`
}

// Catalog is the content of the lookup tables.
type Catalog struct {
	SourceTypes, TargetTypes, AttributeKeys, Actions []CatalogEntry

	Digest string
}

func (c *Catalog) tables() map[string]*[]CatalogEntry {
	return map[string]*[]CatalogEntry{
		"audit.source_types": &c.SourceTypes, "audit.target_types": &c.TargetTypes,
		"audit.attribute_keys": &c.AttributeKeys, "audit.actions": &c.Actions,
	}
}

// Hash covers all that the tables hold. It is part of the ledger's format: see
// docs/ledger-format.md.
func (c *Catalog) Hash() tlog.Hash {
	var buf []byte
	text := func(values ...string) {
		buf = binary.BigEndian.AppendUint32(buf, uint32(len(values)))
		for _, value := range values {
			buf = append(binary.BigEndian.AppendUint32(buf, uint32(len(value))), value...)
		}
	}
	text(c.Digest)
	tables := c.tables()
	for _, table := range slices.Sorted(maps.Keys(tables)) {
		for _, e := range slices.SortedFunc(slices.Values(*tables[table]), func(a, b CatalogEntry) int { return strings.Compare(a.Name, b.Name) }) {
			text(table, e.Name, e.Description)
			text(e.Aliases...)
			switch table {
			case "audit.source_types", "audit.target_types":
				text(strconv.FormatBool(e.NeedsID))
			case "audit.actions":
				text(e.Category, e.Severity, e.Sentence)
				text(e.Targets...)
				text(e.RequiredDetail...)
				for _, target := range slices.Sorted(maps.Keys(e.ByTarget)) {
					rule := e.ByTarget[target]
					text(target)
					text(rule.Sentences...)
					text(rule.RequiredDetail...)
					var types []string
					for _, key := range slices.Sorted(maps.Keys(rule.DetailTypes)) {
						types = append(types, key, rule.DetailTypes[key])
					}
					text(types...)
				}
				if e.OCSFType != 0 {
					text("ocsf", strconv.Itoa(e.OCSFType))
				}
			}
		}
	}
	return sha256.Sum256(buf)
}

// ReadCatalog reads the lookup tables. A row that no instance could have written is read as a
// name alone, which is its text, so that it changes the hash and fails nothing.
func ReadCatalog(ctx context.Context, tx pgx.Tx) (*Catalog, error) {
	c := new(Catalog)
	var batch pgx.Batch
	batch.Queue(`SELECT coalesce(string_agg(digest, ' '), '') FROM audit.catalog_digest`).QueryRow(func(row pgx.Row) error { return row.Scan(&c.Digest) })
	for table, entries := range c.tables() {
		batch.Queue(`SELECT to_jsonb(entry)::text FROM ` + table + ` entry`).Query(func(rows pgx.Rows) (err error) {
			*entries, err = pgx.CollectRows(rows, func(row pgx.CollectableRow) (e CatalogEntry, err error) {
				var text string
				if err = row.Scan(&text); json.Unmarshal([]byte(text), &e) != nil {
					e = CatalogEntry{Name: text}
				}
				return e, err
			})
			return err
		})
	}
	return c, tx.SendBatch(ctx, &batch).Close()
}

// SaveCatalog replaces the content of the lookup tables, and with a signing key states that
// content in the ledger. The first instance to bring a digest other than the stored one records
// the change. It also records, and reports, that it found the tables edited.
func (s *Store) SaveCatalog(ctx context.Context, c Catalog, by event.Actor) (edited bool, err error) {
	err = s.Update(ctx, "save the catalogue", func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, `SELECT pg_advisory_xact_lock(hashtext('audit.actions'))`); err != nil {
			return err
		}
		found, err := ReadCatalog(ctx, tx)
		if err != nil {
			return err
		}
		stated, err := newestCatalogStatement(ctx, tx)
		if err != nil {
			return err
		}
		now := &ledger.Catalog{Time: event.Now(), Tables: c.Hash(), Found: found.Hash()}
		changed := now.Found != now.Tables
		// An instance without a key makes no statements, so it goes by the digest alone.
		edited = changed && (found.Digest == c.Digest || s.signer != nil && stated != nil && now.Found != stated.Tables)
		if err := s.recordCatalog(ctx, tx, by, found.Digest, c.Digest, edited); err != nil {
			return err
		}
		batch := c.replacement()
		if s.signer != nil && (changed || stated == nil || stated.Tables != now.Tables) {
			ledgerID, err := LedgerID(ctx, tx)
			if err != nil {
				return err
			}
			if err := s.QueueStatement(batch, ledgerID, ledger.Statement{Catalog: now}); err != nil {
				return err
			}
		}
		return tx.SendBatch(ctx, batch).Close()
	})
	return edited, err
}

func (s *Store) recordCatalog(ctx context.Context, tx pgx.Tx, by event.Actor, before, after string, edited bool) error {
	// The stored digest may be any text.
	detail := map[string]string{"digest": after, "previousDigest": fmt.Sprintf("%.100s", before)}
	switch {
	case edited:
		restored := event.Own(by, "CATALOG_RESTORED", "CATALOG", "", detail)
		restored.Severity = "warning"
		return s.QueueOwn(ctx, tx, restored)
	case before != "" && before != after:
		return s.QueueOwn(ctx, tx, event.Own(by, "CATALOG_CHANGED", "CATALOG", "", detail))
	}
	return nil
}

func (c *Catalog) replacement() *pgx.Batch {
	batch := new(pgx.Batch)
	batch.Queue(`DELETE FROM audit.catalog_digest`)
	batch.Queue(`INSERT INTO audit.catalog_digest (digest) VALUES ($1)`, c.Digest)
	for table, entries := range c.tables() {
		batch.Queue(`DELETE FROM ` + table)
		if len(*entries) > 0 {
			batch.Queue(`INSERT INTO `+table+` SELECT * FROM jsonb_populate_recordset(NULL::`+table+`, $1)`, *entries)
		}
	}
	return batch
}

// newestCatalogStatement returns nil if there is none. It checks no signature: a forged statement
// can at most keep an instance from noticing an edit, and `verify` compares the statements itself.
func newestCatalogStatement(ctx context.Context, tx pgx.Tx) (*ledger.Catalog, error) {
	const isCatalog = `batch_id IS NULL AND statement LIKE '%"catalog":{%'`
	var text string
	err := tx.QueryRow(ctx, `SELECT coalesce(
		(SELECT statement FROM audit.ledger_queue WHERE `+isCatalog+` ORDER BY id + 0 DESC LIMIT 1),
		(SELECT statement FROM audit.ledger WHERE `+isCatalog+` ORDER BY seq + 0 DESC LIMIT 1), '')`).Scan(&text)
	statement, _ := ledger.ParseStatement(text) // a malformed one is as good as none
	return statement.Catalog, err
}
