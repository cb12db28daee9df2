package main

import (
	"strings"
	"testing"
)

func TestAnExpressionMayStartWithAMinusAndMustBeGivenOnce(t *testing.T) {
	var args cli
	parser := newParser(&args)
	for _, line := range []string{"query --query -outcome:FAILURE --no-voided", "query --no-voided --query=-outcome:FAILURE"} {
		if _, err := parse(parser, strings.Fields(line)); err != nil || args.Query.Query != "-outcome:FAILURE" || *args.Query.Voided {
			t.Errorf("%s: got %+v, %v", line, args.Query.Filter, err)
		}
	}
	for line, want := range map[string]string{
		"void|--query||--service|a":               "expected a search expression",
		"prove|--query":                           "expected a search expression",
		"decrypt|--query|a|--query|b":             "only once",
		"retention|hold|add|--query| |--reason|r": "expected a search expression",
	} {
		if _, err := parse(parser, strings.Split(line, "|")); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v", line, err)
		}
	}
}
