package query

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/column"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/sink/postgres"
)

// Names reads the name of a field, as for top values or the columns of an export.
type Names struct {
	fixed []string
	*filter.Vocabulary
}

// Names returns a reader of names, which are the fixed ones and the catalogue's attribute keys.
func (r Reader) Names(ctx context.Context, fixed []string) (n Names, err error) {
	err = r.view(ctx, "read the catalogue", func(tx pgx.Tx) error {
		v, err := postgres.ReadVocabulary(ctx, tx, new(filter.Filter))
		if err == nil {
			n = Names{fixed, v}
		}
		return err
	})
	return n, err
}

// Fixed returns the fixed name that was meant, or "". It may be spelt as a flag or a column of SQL is.
func (n Names) Fixed(typed string) string {
	if i := slices.IndexFunc(n.fixed, func(name string) bool { return column.SpeltAlike(name, typed) }); i >= 0 {
		return n.fixed[i]
	}
	return ""
}

// Unknown returns the error for a name that is no field. It gives the nearest name.
func (n Names) Unknown(parameter, typed string) error {
	known := filter.Words{}
	for word, key := range n.AttributeKeys {
		known[word] = key
	}
	for _, name := range n.fixed {
		known[strings.ToUpper(name)] = name
	}
	nearest := known.Nearest(strings.ToUpper(typed))
	if first, key, dotted := strings.Cut(typed, "."); dotted && key != "" && (filter.Words{"DETAIL": "detail"}).Nearest(strings.ToUpper(first)) != "" {
		nearest = "detail." + Truncate(key, maxNameBytes)
	}
	problem := fmt.Sprintf("there is no field %.255q; ", typed)
	if nearest != "" {
		problem += "did you mean " + nearest + "? Otherwise "
	}
	return &filter.Error{Name: parameter, Problem: problem + "give one of " + strings.Join(n.fixed, ", ") +
		", detail.KEY, an attribute key of the catalogue, or attribute.KEY for any other"}
}

// CheckName refuses a name that Postgres could not take as text.
func CheckName(parameter, typed string) error {
	if typed == "" || !utf8.ValidString(typed) || strings.ContainsRune(typed, 0) {
		return &filter.Error{Name: parameter, Problem: "must name a field, such as action, sourceId, detail.KEY or an attribute key"}
	}
	return nil
}
