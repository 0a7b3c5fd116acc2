"""Runs a parsed C function on symbolic values, to find all that it does."""

from __future__ import annotations

from collections.abc import Mapping

from pycparser import c_ast, c_generator

from flatloop.verify.translation_validation.c_expressions import Evaluator, Slot
from flatloop.verify.translation_validation.c_parser import (
    Node,
    TranslationUnit,
    Variable,
    arguments,
    refuse,
    type_name,
)
from flatloop.verify.translation_validation.c_values import Effect, Exit, Value, Values


class Machine(Evaluator):
    """Runs statements, and refuses to assign a value that is not among the first `known` ones."""

    def __init__(
        self,
        unit: TranslationUnit,
        values: Values,
        pointers: Mapping[str, list[Variable]],
        known: int,
    ) -> None:
        super().__init__(unit, values, pointers)
        self.known, self.assignments = known, 0
        self.exits: list[Exit] = []
        self.exit_nodes: list[Node] = []
        self.writers: dict[str, Node] = {}
        self._safe_outputs: dict[str, dict[str, Value]] = {}

    def run(self, function: Node) -> Effect:
        self.scope, self.written, self.exits, self.exit_nodes = {}, {}, [], []
        for argument in arguments(function):
            elements = [f"{argument.name}[{i}]" for i in range(argument.length or 0)]
            for name in elements or [argument.name]:
                is_number = not argument.type.endswith("*")
                value = self.values.given(name, argument.type) if is_number else None
                self.scope[name] = Slot(argument.type, value)
        return Effect(self.exits, self.written, self.body(function))

    def body(self, function: Node) -> Value | None:
        statements = list(function.body.block_items or ())
        returns = bool(statements) and isinstance(statements[-1], c_ast.Return)
        last = statements.pop().expr if returns else None
        for statement in statements:
            self.execute(statement)
        return None if last is None else self.value(last)

    def execute(self, node: Node) -> None:
        kind = type(node)
        if kind is c_ast.Decl:
            self.check(node, node.name, self.declare(node).value)
        elif kind is c_ast.Assignment and node.op in ("=", "+="):
            self.assign(node)
        elif kind is c_ast.If and node.iffalse is None:
            self.branch(node)
        elif kind is c_ast.For:
            self.fill(node)
        elif kind is c_ast.FuncCall:
            self.procedure(node)
        elif not (kind is c_ast.Cast and isinstance(node.expr, c_ast.ID)):  # (void)unused;
            refuse(node, "flatloop never writes a statement of this kind")

    def check(self, node: Node, name: str, value: Value | None) -> None:
        if value is None or value >= self.known:
            refuse(node, f"'{name}' gets a value that the proved program does not compute")
        self.assignments += 1

    def assign(self, node: Node) -> None:
        value = self.value(node.rvalue)
        if node.op == "+=":
            value = self.values("+", self.value(node.lvalue), value)
        if isinstance(node.lvalue, c_ast.ID):
            slot = self.scope.get(node.lvalue.name)
            if slot is None or slot.value is None:
                refuse(node, f"'{node.lvalue.name}' cannot be assigned here")
            value = self.values.converted(value, slot.type)
            self.check(node, node.lvalue.name, value)
            is_local = slot.guard == self.guard
            slot.value = value if is_local else self.if_guard_holds(value, slot.value)
            return
        place, c_type, index = self.place(node.lvalue)
        value = self.values.converted(value, c_type, is_stored=True)
        if index is not None:
            value = self.values("with", self.stored(place, c_type), index, value)
        self.write(node, place, c_type, value)

    def write(self, node: Node, place: str, c_type: str, value: Value) -> None:
        self.check(node, place, value)
        before = self.written.get(place)
        before = self.values.given(place, c_type) if before is None else before
        self.written[place], self.writers[place] = self.if_guard_holds(value, before), node

    def if_guard_holds(self, value: Value, otherwise: Value) -> Value:
        return value if self.guard is None else self.values("?", self.guard, value, otherwise)

    def branch(self, node: Node) -> None:
        condition, block = self.value(node.cond), _statements(node.iftrue)
        if len(block) == 1 and isinstance(block[0], c_ast.Return) and block[0].expr:
            if self.written or self.calling:
                refuse(node, "this returns early after something has been stored")
            self.exits.append(Exit(self.guard, condition, *self.leave(block[0].expr)))
            self.exit_nodes.append(node)
            return
        if self.guard is not None:
            refuse(node, "flatloop never nests branches")
        self.guard, outer = condition, len(self.scope)
        for statement in block:
            self.execute(statement)
        while len(self.scope) > outer:
            self.scope.popitem()
        self.guard = None

    def leave(self, result: Node) -> tuple[Value, dict[str, Value]]:
        """Returns the code and the outputs of `return code` or of `return fault(out, code)`."""
        if not isinstance(result, c_ast.FuncCall):
            return self.value(result), {}
        function = self.callee(result, "out", [("code", "int")])
        if function.decl.name not in self._safe_outputs:
            code = self.values.given("code", "int")
            outer = self.scope, self.guard
            self.scope, self.guard = {"out": self.scope["out"], "code": Slot("int", code)}, None
            self.calling.append(function.decl.name)
            if self.body(function) != code or type_name(function.decl.type.type) != "int":
                refuse(function, "this does not return the fault's code")
            self.calling.pop()
            self._safe_outputs[function.decl.name] = dict(self.written)
            self.written.clear()
            self.scope, self.guard = outer
        return self.value(result.args.exprs[1]), self._safe_outputs[function.decl.name]

    def procedure(self, node: Node) -> None:
        function, outer = self.callee(node, "self", []), self.scope
        self.scope = {"self": outer["self"]}
        self.calling.append(function.decl.name)
        self.body(function)
        self.calling.pop()
        self.scope = outer

    def callee(self, node: Node, pointer: str, more: list[tuple[str, str]]) -> Node:
        """Returns the called function, which must get `pointer` under its own name and type."""
        function = self.unit.functions.get(getattr(node.name, "name", ""))
        given = node.args.exprs if node.args else []
        if function is not None and pointer in self.scope and len(given) == 1 + len(more):
            wanted = [Variable(pointer, self.scope[pointer].type), *(Variable(*m) for m in more)]
            passes_it_on = isinstance(given[0], c_ast.ID) and given[0].name == pointer
            is_new = function.decl.name not in self.calling
            if passes_it_on and is_new and arguments(function) == wanted:
                return function
        refuse(node, "flatloop never writes a call of this kind")

    def fill(self, node: Node) -> None:
        """Runs the only kind of loop, which gives each element of an array the same value."""
        block = _statements(node.stmt)
        first = block[0] if len(block) == 1 else None
        if not (isinstance(first, c_ast.Assignment) and isinstance(first.lvalue, c_ast.ArrayRef)):
            refuse(node, "flatloop never writes a loop of this kind")
        place, member = self.member(first.lvalue.name)
        parts = (node.init, node.cond, node.next, first.lvalue.subscript)
        written = [c_generator.CGenerator().visit(part) if part else "" for part in parts]
        wanted = ["uint32_t i = 0u", f"i < {member.length}u", "i++", "i"]
        if written != wanted or first.op != "=" or "i" in self.scope:
            refuse(node, f"this loop does not fill all of {place}")
        value = self.values.converted(self.value(first.rvalue), member.type)
        self.write(first, place, member.type, self.values("filled", value))


def _statements(block: Node) -> list[Node]:
    return list(block.block_items or ()) if isinstance(block, c_ast.Compound) else [block]
