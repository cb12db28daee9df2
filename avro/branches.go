package avro

import (
	"cmp"
	"context"
	"slices"
	"strconv"
	"strings"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/column"
	"github.com/auditsink/auditsink/schemas"
)

// CommandWithBranches is Command, and also returns the sorted paths of the entries
// that name a union's branch, such as "detail.@type". Those come from the writer's
// schema and not from its values. Without them, e is the command as the first release
// of this package read it.
func (d *Decoder) CommandWithBranches(ctx context.Context, r *kgo.Record, e *schemas.AuditEventV1) (paths []string, err error) {
	key, w, plan, err := d.open(ctx, r)
	if err != nil {
		return nil, err
	}
	defer w.release()
	*e = schemas.AuditEventV1{SchemaID: key.storedID(), SchemaGUID: key.guidText()}
	err = w.readEvent(plan, asCommand, e)
	return w.branches.paths, err
}

// labelBranches labels those branches of a union that only their names tell apart:
// two or more records, enums or fixed types. Each gets a copy of its node, since the
// same type needs no label elsewhere.
func labelBranches(union *node) {
	var ofKind [kindRecord + 1]int
	var inRole [roleCount]int
	named := map[string]int{}
	for _, b := range union.branches {
		ofKind[b.kind]++
		named[simpleName(b.fullName)]++
		for as := range roleCount {
			if b.playsRole(as) {
				inRole[as]++
			}
		}
	}
	for i, b := range union.branches {
		if b.fullName == "" || ofKind[b.kind] < 2 {
			continue
		}
		labelled := *b
		if labelled.label = simpleName(b.fullName); named[labelled.label] > 1 {
			labelled.label = b.fullName
		}
		for as := range roleCount {
			labelled.sharesRole[as] = inRole[as] > 1
		}
		union.branches[i] = &labelled
	}
}

// branchNames collects the entries that name branches. They are kept apart from the
// writer's entries until the end, so that they never cause a refusal: they count
// against none of its limits, and give way to its keys.
type branchNames struct {
	detail, extra schemas.Attributes
	bytes         int
	paths         []string // where they were stored
}

// noteBranch notes the label of the value that lies under path in the map out.
func (w *walker) noteBranch(label string, out *schemas.Attributes, path ...string) {
	b, to, prefix := &w.branches, &w.branches.extra, ""
	if w.ours || b.bytes > w.limits.MaxBytes {
		return
	}
	// A catalogue may list the keys of the meta attributes, so their names go to extra.
	switch out {
	case &w.maps[mapDetail]:
		to = &b.detail
	case &w.maps[mapSourceMeta]:
		prefix = mapPrefixes[mapSourceMeta]
	case &w.maps[mapTargetMeta]:
		prefix = mapPrefixes[mapTargetMeta]
	}
	b.bytes += len(prefix) + len(path) + len(column.BranchKey) + len(label)
	for _, name := range path {
		b.bytes += len(name)
	}
	if b.bytes > w.limits.MaxBytes {
		b.detail, b.extra = nil, schemas.Attributes{{Key: column.BranchesOmittedKey, Value: column.BranchesOmitted}}
		return
	}
	key := prefix + strings.Join(append(slices.Clip(path), column.BranchKey), ".")
	*to = append(*to, schemas.Attribute{Key: key, Value: label})
}

// merge adds names to a map that is already escaped, and appends to escaped the
// paths of those that need it too. A name whose key is taken gets a number after it.
func (b *branchNames) merge(into *schemas.Attributes, names schemas.Attributes, prefix string, escaped []string) []string {
	if len(names) == 0 {
		return escaped
	}
	taken, repeats := map[string]bool{}, map[string]int{}
	for _, entry := range *into {
		taken[entry.Key] = true
	}
	// The numbers must not depend on the order in which a map was written.
	slices.SortFunc(names, func(x, y schemas.Attribute) int {
		return cmp.Or(strings.Compare(x.Key, y.Key), strings.Compare(x.Value, y.Value))
	})
	for _, name := range names {
		dirty := needsEscape(name.Key) || needsEscape(name.Value)
		if dirty {
			name.Key, name.Value = escape(name.Key), escape(name.Value)
		}
		for base := name.Key; taken[name.Key]; {
			repeats[base]++
			name.Key = base + strconv.Itoa(repeats[base]+1)
		}
		taken[name.Key] = true
		*into, b.paths = append(*into, name), append(b.paths, prefix+name.Key)
		if dirty {
			escaped = append(escaped, prefix+name.Key)
		}
	}
	into.Sort()
	slices.Sort(b.paths)
	return escaped
}
