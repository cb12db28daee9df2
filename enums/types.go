package enums

import (
	"net/mail"
	"net/netip"
	"regexp"
	"time"
)

// valueTypes are the types of detailTypes. Every value of detail is stored as text, so a type
// is a way of writing it.
var valueTypes = map[string]struct {
	inWords string
	valid   func(string) bool
}{
	"text":    {"text", func(string) bool { return true }},
	"integer": {"an integer, such as -12", regexp.MustCompile(`^[+-]?[0-9]+$`).MatchString},
	"number":  {"a number, such as 1250.50", regexp.MustCompile(`^[+-]?[0-9]+(\.[0-9]+)?([eE][+-]?[0-9]+)?$`).MatchString},
	"boolean": {"true or false", regexp.MustCompile(`^(?i:true|false)$`).MatchString},
	"date":    {"a date, such as 2026-01-31", parsesAs(time.DateOnly)},
	"time":    {"a time, such as 2026-01-31T09:30:00Z", parsesAs(time.RFC3339)},
	"email": {"an email address", func(value string) bool {
		address, err := mail.ParseAddress(value)
		return err == nil && address.Address == value
	}},
	"ip": {"an IP address", func(value string) bool {
		_, err := netip.ParseAddr(value)
		return err == nil
	}},
}

func parsesAs(layout string) func(string) bool {
	return func(value string) bool {
		_, err := time.Parse(layout, value)
		return err == nil
	}
}
