package counts

import "strings"

func names(columns string) []string { return strings.Split(columns, ", ") }

// newKinds gives ids to the kinds that audit.count_kinds lacks.
type newKinds struct {
	last int32
	ids  map[string]int32
	rows [][]any
}

func (*newKinds) columns() []string { return names("kind_id, " + kindColumns) }

func (k *newKinds) idOf(values []*string) int32 {
	// No stored text has a zero byte.
	var key strings.Builder
	for _, value := range values {
		if key.WriteByte(0); value != nil {
			key.WriteString("=" + *value)
		}
	}
	if id, found := k.ids[key.String()]; found {
		return id
	}
	if k.last >= maxKinds {
		return otherKinds
	}
	if k.last++; k.ids == nil {
		k.ids = map[string]int32{}
	}
	row := []any{k.last}
	for _, value := range values {
		row = append(row, value)
	}
	k.ids[key.String()], k.rows = k.last, append(k.rows, row)
	return k.last
}
