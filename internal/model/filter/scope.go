package filter

import "strings"

// CheckScope returns an *Error unless a search expression can bound what a reader sees. A blank one
// would match everything, and the reach of one with a relative time could not be told from the log.
func CheckScope(expression string) error {
	if strings.TrimSpace(expression) == "" {
		return &Error{Name: queryName, Problem: "must not be blank"}
	}
	f := &Filter{Query: expression}
	if err := f.Check(); err != nil {
		return err
	}
	for _, t := range f.queryTimes() {
		if _, relative := parseAgo(strings.TrimSpace(t.Value)); relative {
			return queryError(t.Position, "a scope takes no relative time: write a date, such as 2026-01-31")
		}
	}
	return nil
}
