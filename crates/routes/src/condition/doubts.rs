//! Rewrites each comparison with the path or the method, so that it can be [in doubt](super::lenient).

use std::mem;

use cel::common::ast::{CallExpr, Expr, operators};

use super::compile::{call, call_of};
use super::constant::{self, Constant};
use super::inputs::Source;
use super::lenient::{Comparison, Origin, Relation};
use super::{Condition, ConditionError, runtime};

/// More than any text of the greatest length has without copies.
const MAX_WEIGHT: usize = 10_000;

/// What these give is a number or a boolean, which has no other spelling.
const NO_TEXT: [&str; 8] = [
    "double",
    "int",
    "size",
    "uint",
    runtime::TEST,
    operators::LOGICAL_AND,
    operators::LOGICAL_NOT,
    operators::LOGICAL_OR,
];

/// The variables of the enclosing loops, and the origin of what each ranges over.
pub(super) type Locals = [(String, Origin)];

/// Turns `a == b` into `a == b || @alike(a, b)`, and `map[?a]` into `map[?@key(a, map)]`. The
/// operands are compiled already, at this `weight`. Gives the weight of the result.
pub(super) fn add(
    test: &mut CallExpr,
    weight: usize,
    condition: &mut Condition,
    locals: &Locals,
) -> Result<usize, ConditionError> {
    let (subject, argument) = match (test.func_name.as_str(), &test.target, test.args.as_slice()) {
        (operators::OPT_INDEX, None, [map, key]) => (key, map),
        (_, Some(subject), [argument]) => (&**subject, argument),
        (_, None, [subject, argument]) => (subject, argument),
        _ => return Ok(weight),
    };
    let origins = [subject, argument].map(|it| origin(&it.expr, condition, locals));
    if origins == [Origin::Other; 2] {
        return Ok(weight);
    }
    let relation = match test.func_name.as_str() {
        operators::EQUALS | operators::NOT_EQUALS => Relation::Equals,
        operators::IN | operators::OPT_INDEX => Relation::In,
        "contains" => Relation::Contains,
        "startsWith" => Relation::StartsWith,
        "endsWith" => Relation::EndsWith,
        runtime::TEST if let Some(Constant::Regex(regex)) = condition.constants.last() => {
            Relation::Matches(constant::of_any_case(regex)?)
        }
        _ => return Ok(weight),
    };
    // The operands are copied, so the tree doubles with each comparison inside another's operand.
    if weight > MAX_WEIGHT {
        return Err(ConditionError::TooDeep);
    }
    let comparison = Expr::Ident(runtime::constant_name(condition.constants.len()));
    (condition.constants).push(Constant::Lenient(Comparison { relation, origins }));
    let arguments = [subject.expr.clone(), argument.expr.clone(), comparison];
    if let (operators::OPT_INDEX, [_, key]) = (test.func_name.as_str(), test.args.as_mut_slice()) {
        key.expr = call(runtime::KEY, arguments);
    } else {
        let is_negated = test.func_name == operators::NOT_EQUALS;
        if is_negated {
            test.func_name = operators::EQUALS.to_owned();
        }
        let either = [Expr::Call(mem::take(test)), call(runtime::ALIKE, arguments)];
        *test = match is_negated {
            true => call_of(
                operators::LOGICAL_NOT,
                [call(operators::LOGICAL_OR, either)],
            ),
            false => call_of(operators::LOGICAL_OR, either),
        };
    }
    Ok(2 * weight + 2)
}

/// What the text in a compiled expression's value is made from.
pub(super) fn origin(expr: &Expr, condition: &Condition, locals: &Locals) -> Origin {
    let parts: Vec<_> = match expr {
        Expr::Ident(name) => {
            let input = runtime::input_index(name).and_then(|at| condition.inputs.get(at));
            let local = locals.iter().rfind(|(local, _)| local == name);
            return match input.map(|input| &input.source) {
                Some(Source::Path | Source::Parameter(_)) => Origin::Path,
                Some(Source::Method) => Origin::Method,
                _ => local.map_or(Origin::Other, |(_, origin)| *origin),
            };
        }
        Expr::List(list) => list.elements.iter().collect(),
        Expr::Comprehension(fold) => vec![&fold.iter_range],
        Expr::Call(call) => match (call.func_name.as_str(), call.args.as_slice()) {
            (name, _) if NO_TEXT.contains(&name) => Vec::new(),
            (operators::INDEX | operators::OPT_INDEX, [whole, _]) => vec![whole],
            (operators::CONDITIONAL, [_, branches @ ..]) => branches.iter().collect(),
            (_, arguments) => call
                .target
                .as_deref()
                .into_iter()
                .chain(arguments)
                .collect(),
        },
        _ => Vec::new(),
    };
    let origins = parts
        .iter()
        .map(|part| origin(&part.expr, condition, locals));
    origins.max().unwrap_or(Origin::Other)
}
