package surface

import (
	"go/constant"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"strings"
	"testing"
)

const module = "github.com/auditsink/auditsink/"

func TestInterfaceOfTheGoPackages(t *testing.T) {
	compiled := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) {
		list := exec.CommandContext(t.Context(), "go", "list", "-buildvcs=false", "-export", "-f", "{{.Export}}", path)
		list.Stderr = os.Stderr
		file, err := list.Output()
		if err != nil {
			return nil, err
		}
		return os.Open(strings.TrimSpace(string(file)))
	})
	facts, reasons := Facts{}, Facts{}
	for _, path := range []string{"schemas", "avro", "enums"} {
		pkg, err := compiled.Import(module + path)
		must(t, err)
		for _, name := range pkg.Scope().Names() {
			if !token.IsExported(name) {
				continue
			}
			object := pkg.Scope().Lookup(name)
			listObject(facts, path+"."+name, object)
			if c, ok := object.(*types.Const); ok && typeName(c.Type()) == "schemas.Reason" {
				reasons.Add("%s", constant.StringVal(c.Val()))
			}
		}
	}
	Check(t, "go", facts)
	Check(t, "dead-letter-reasons", reasons)
}

func listObject(facts Facts, name string, object types.Object) {
	switch object := object.(type) {
	case *types.Const:
		facts.Add("%s: const %s = %s", name, typeName(object.Type()), object.Val().ExactString())
	case *types.Var:
		facts.Add("%s: var %s", name, typeName(object.Type()))
	case *types.Func:
		facts.Add("%s: %s", name, typeName(object.Type()))
	case *types.TypeName:
		if object.IsAlias() {
			facts.Add("%s: alias of %s", name, typeName(types.Unalias(object.Type())))
		}
		listType(facts, name, object.Type())
	}
}

func listType(facts Facts, name string, t types.Type) {
	switch underlying := t.Underlying().(type) {
	case *types.Struct:
		facts.Add("%s: type struct", name)
		listFields(facts, name, underlying)
	case *types.Interface:
		// One more method would break every implementation, so they share a line.
		var methods []string
		for method := range underlying.Methods() {
			methods = append(methods, method.Name())
		}
		facts.Add("%s: type interface, requires %s", name, Together(methods))
	default:
		facts.Add("%s: type %s", name, typeName(underlying))
	}
	onValue := types.NewMethodSet(t)
	for receiver, methods := range map[string]*types.MethodSet{"method": onValue, "pointer method": types.NewMethodSet(types.NewPointer(t))} {
		for selection := range methods.Methods() {
			if method := selection.Obj(); method.Exported() && (methods == onValue || onValue.Lookup(nil, method.Name()) == nil) {
				facts.Add("%s.%s: %s %s", name, method.Name(), receiver, typeName(method.Type()))
			}
		}
	}
}

func listFields(facts Facts, name string, fields *types.Struct) {
	for i := range fields.NumFields() {
		field := fields.Field(i)
		if !field.Exported() {
			// The exported fields of an embedded struct are promoted, even if it is private itself.
			if inner, ok := field.Type().Underlying().(*types.Struct); ok && field.Embedded() {
				listFields(facts, name, inner)
			}
			continue
		}
		facts.Add("%s.%s: field %s", name, field.Name(), typeName(field.Type()))
		if field.Embedded() {
			facts.Add("%s.%s: embedded", name, field.Name())
		}
		for tag := range strings.FieldsSeq(fields.Tag(i)) {
			facts.Add("%s.%s: tag %s", name, field.Name(), tag)
		}
	}
}

// typeName leaves out the names of a function's parameters, on which no caller depends.
func typeName(t types.Type) string {
	return types.TypeString(withoutNames(t), func(pkg *types.Package) string { return strings.TrimPrefix(pkg.Path(), module) })
}

func withoutNames(t types.Type) types.Type {
	signature, ok := t.(*types.Signature)
	if !ok || signature.TypeParams().Len() > 0 { // type parameters cannot be bound to a second signature
		return t
	}
	unnamed := func(tuple *types.Tuple) *types.Tuple {
		var variables []*types.Var
		for v := range tuple.Variables() {
			variables = append(variables, types.NewParam(token.NoPos, nil, "", withoutNames(v.Type())))
		}
		return types.NewTuple(variables...)
	}
	return types.NewSignatureType(nil, nil, nil, unnamed(signature.Params()), unnamed(signature.Results()), signature.Variadic())
}
