package processor

import (
	"testing"

	"github.com/auditsink/auditsink/enums"
)

func TestTheLookupTablesCarryTheOCSFTypes(t *testing.T) {
	bank, err := enums.Load("bank")
	if err != nil {
		t.Fatal(err)
	}
	types := map[string]int{}
	for _, action := range lookupTables(bank).Actions {
		types[action.Name] = action.OCSFType
	}
	if types["LOGGED_IN"] != 300201 || types["DELETED"] != 300404 {
		t.Errorf("the types are %v", types)
	}
}
