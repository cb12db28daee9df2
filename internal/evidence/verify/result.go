package verify

import (
	"errors"
	"fmt"
)

// Status is the conclusion of a verification.
type Status string

// A verification ends in exactly one of these.
const (
	Intact    Status = "intact"
	Tampered  Status = "tampered"
	Unchecked Status = "unchecked"
)

// Result is a report with its conclusion, as `verify --json` prints it.
type Result struct {
	Status Status `json:"result"`
	*Report
}

// Conclude turns what a verification returned into its result. The report may
// be nil. The error is nil only if the result is Intact.
func Conclude(report *Report, err error) (Result, error) {
	if report == nil {
		report = new(Report)
	}
	switch {
	case report.Problems > 0:
		// Findings count even if an error then stopped the verification.
		return Result{Tampered, report}, errors.Join(fmt.Errorf("tampered with: %d findings", report.Problems), err)
	case err != nil:
		return Result{Unchecked, report}, fmt.Errorf("could not check: %w", err)
	}
	return Result{Intact, report}, nil
}
