package checker

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/parquet-go/parquet-go"
	"github.com/twmb/avro/ocf"
)

// LakeEvents returns how often each event id is in the lake in a folder. It finds the data files as an
// engine does, from the version hint, and uses none of the lake's own code.
func LakeEvents(folder string) (map[string]int, error) {
	hint, err := os.ReadFile(filepath.Join(folder, "metadata", "version-hint.text"))
	if err != nil {
		return nil, err
	}
	text, err := os.ReadFile(filepath.Join(folder, "metadata", string(hint)+".metadata.json"))
	if err != nil {
		return nil, err
	}
	var metadata struct {
		Snapshots []struct {
			List string `json:"manifest-list"`
		}
	}
	if err := json.Unmarshal(text, &metadata); err != nil || len(metadata.Snapshots) != 1 {
		return nil, errors.Join(errors.New("the metadata must have one snapshot"), err)
	}
	counts := map[string]int{}
	return counts, eachRecord(metadata.Snapshots[0].List, func(listed map[string]any) error {
		return eachRecord(listed["manifest_path"].(string), func(entry map[string]any) error {
			const deleted = 2
			if entry["status"] == int32(deleted) {
				return nil
			}
			return eachParquetRow(entry["data_file"].(map[string]any)["file_path"].(string), func(row parquet.Row) { counts[row[0].String()]++ })
		})
	})
}

// LakeFilesWith returns the files under a folder that have some text, as they are or decompressed.
func LakeFilesWith(folder, text string) (found []string, err error) {
	err = filepath.WalkDir(folder, func(path string, d fs.DirEntry, err error) error {
		if err != nil || d.IsDir() {
			return err
		}
		raw, err := os.ReadFile(path)
		content := bytes.NewBuffer(raw)
		switch filepath.Ext(path) {
		case ".parquet":
			err = eachParquetRow(path, func(row parquet.Row) { fmt.Fprintln(content, row) })
		case ".avro":
			err = eachRecord(path, func(record map[string]any) error {
				_, err := fmt.Fprintf(content, "%s\n", record)
				return err
			})
		}
		if strings.Contains(content.String(), text) {
			found = append(found, path)
		}
		if errors.Is(err, fs.ErrNotExist) {
			return nil // a running instance has deleted it
		}
		return err
	})
	return found, err
}

func eachRecord(url string, fn func(map[string]any) error) error {
	data, err := os.ReadFile(strings.TrimPrefix(url, "file://"))
	if err != nil {
		return err
	}
	decoder, err := ocf.NewReader(bytes.NewReader(data))
	if err != nil {
		return err
	}
	for {
		var record map[string]any
		if err := decoder.Decode(&record); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		if err := fn(record); err != nil {
			return err
		}
	}
}

func eachParquetRow(url string, fn func(parquet.Row)) error {
	data, err := os.ReadFile(strings.TrimPrefix(url, "file://"))
	if err != nil {
		return err
	}
	file, err := parquet.OpenFile(bytes.NewReader(data), int64(len(data)))
	if err != nil {
		return err
	}
	reader, page := parquet.NewReader(file), make([]parquet.Row, 256)
	for {
		n, err := reader.ReadRows(page)
		for _, row := range page[:n] {
			fn(row)
		}
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
	}
}
