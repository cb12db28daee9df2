package rig

import "github.com/auditsink/auditsink/internal/dev/e2e/checker"

// FailedLogin returns a new event of the kind that the rule failed-logins counts.
func FailedLogin(customer string) checker.Content {
	c := Viewed(customer)
	c.SourceID, c.Action, c.TargetType, c.Outcome, c.Category = customer, "LOGGED_IN", "CUSTOMER", "FAILURE", "authentication"
	return c
}
