package token

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"text/tabwriter"
	"time"

	"github.com/auditsink/auditsink/internal/model/duration"
	"github.com/auditsink/auditsink/internal/platform/terminal"
)

// ParseLifetime reads a duration such as 8h or 90d. It refuses 0, which Create takes to mean for ever.
func ParseLifetime(text string) (time.Duration, error) {
	lifetime, err := duration.Parse(text)
	if err != nil || lifetime < time.Millisecond {
		return 0, errors.New("expected a time above 0, such as 8h, 90d or 1y")
	}
	return lifetime, nil
}

// WriteTable lists tokens for a terminal.
func WriteTable(out io.Writer, tokens []Token) error {
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	_, _ = fmt.Fprintln(table, "NAME\tROLE\tSTATE\tCREATED\tEXPIRES\tSCOPE")
	for _, t := range tokens {
		expires := "never"
		if t.ExpiresAt != nil {
			expires = t.ExpiresAt.UTC().Format(time.RFC3339)
		}
		_, _ = fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%s\t%s\n", terminal.Printable(t.Name), t.Role, t.State, t.CreatedAt.UTC().Format(time.RFC3339), expires,
			terminal.Printable(cmp.Or(t.Scope, "-")))
	}
	return table.Flush()
}
