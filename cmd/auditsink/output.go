package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/auditsink/auditsink/internal/platform/terminal"
)

// reportFlag is embedded in the commands that print one result, for people or as JSON.
type reportFlag struct {
	JSON bool `help:"Print one JSON object."`
}

func (f reportFlag) print(report interface{ Print(io.Writer) error }) error {
	if f.JSON {
		return terminal.WriteJSON(os.Stdout, report, "  ")
	}
	return report.Print(os.Stdout)
}

// say prints the result of a command that has no report: as a sentence, or else as JSON.
func (f reportFlag) say(result any, format string, args ...any) error {
	if f.JSON {
		return terminal.WriteJSON(os.Stdout, result, "  ")
	}
	_, err := fmt.Printf(format+"\n", args...)
	return err
}

// alwaysJSONFlag is embedded in the commands that print nothing but JSON, so that --json works
// everywhere.
type alwaysJSONFlag struct {
	JSON bool `help:"Changes nothing: the output is JSON in any case."`
}

// formatOf returns the format that a file's name asks for, or "".
func formatOf(path string) string {
	return map[string]string{".csv": "csv", ".json": "json", ".jsonl": "jsonl", ".ndjson": "jsonl"}[strings.ToLower(filepath.Ext(path))]
}

// failUnknown returns the error of a command that failed before it had a report.
func (f reportFlag) failUnknown(err error) error {
	if f.JSON {
		_ = terminal.WriteJSON(os.Stdout, map[string][]string{"errors": {err.Error()}}, "  ") // standard error has it too
	}
	return exitError{exitUnknown, err}
}

// writeAtomically writes a file atomically: it appears only if write succeeds. With no path it
// writes to standard output.
func writeAtomically(path string, write func(io.Writer) error) error {
	buffered := func(file *os.File) error {
		out := bufio.NewWriterSize(file, 64<<10)
		if err := write(out); err != nil {
			return err
		}
		return out.Flush()
	}
	if path == "" || path == "-" {
		return buffered(os.Stdout)
	}
	file, err := os.CreateTemp(filepath.Dir(path), ".auditsink-*")
	if err != nil {
		return err
	}
	defer func() { _ = os.Remove(file.Name()) }() // fails once it is renamed
	if err := errors.Join(buffered(file), file.Close()); err != nil {
		return err
	}
	return os.Rename(file.Name(), path)
}
