package column

import "strings"

var withoutSeparators = strings.NewReplacer("_", "", "-", "", " ", "")

// SpeltAlike reports whether two names differ at most in case and in how their words
// are joined, as eventTime, EVENTTIME and event_time do.
func SpeltAlike(a, b string) bool {
	return strings.EqualFold(withoutSeparators.Replace(a), withoutSeparators.Replace(b))
}
