package token

import (
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/auditsink/auditsink/internal/platform/terminal"
)

// ParseLifetime reads a duration such as 8h, or a whole number of days such as 90d.
func ParseLifetime(text string) (lifetime time.Duration, err error) {
	if count, inDays := strings.CutSuffix(text, "d"); inDays {
		var days uint64
		days, err = strconv.ParseUint(count, 10, 16) // any 16-bit count of days fits a Duration
		lifetime = time.Duration(days) * 24 * time.Hour
	} else {
		lifetime, err = time.ParseDuration(text)
	}
	if err != nil || lifetime < time.Millisecond {
		return 0, errors.New("expected a time above 0, such as 8h or 90d")
	}
	return lifetime, nil
}

// WriteTable lists tokens for a terminal.
func WriteTable(out io.Writer, tokens []Token) error {
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	_, _ = fmt.Fprintln(table, "NAME\tROLE\tSTATE\tCREATED\tEXPIRES")
	for _, t := range tokens {
		expires := "never"
		if t.ExpiresAt != nil {
			expires = t.ExpiresAt.UTC().Format(time.RFC3339)
		}
		_, _ = fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%s\n", terminal.Printable(t.Name), t.Role, t.State, t.CreatedAt.UTC().Format(time.RFC3339), expires)
	}
	return table.Flush()
}
