//! Rewrites each comparison with the path or the method, so that it can be [in doubt](super::lenient).

use std::mem;

use cel::common::ast::{CallExpr, Expr, operators};

use super::compile::{call, call_of};
use super::constant::Constant;
use super::inputs::Source;
use super::lenient::{Comparison, Origin, Relation};
use super::patterns::LenientPattern;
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

/// Turns `a == b` into `a == b || @alike(a, b)`, and `map[?a]` into `map[?@key(a, a, map)]`. The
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
            Relation::Matches(LenientPattern::of(regex)?)
        }
        _ => return Ok(weight),
    };
    // The operands are copied, so the tree doubles with each comparison inside another's operand.
    if weight > MAX_WEIGHT {
        return Err(ConditionError::TooDeep);
    }
    let (mut subject, mut argument) = (subject.expr.clone(), argument.expr.clone());
    let is_piece = matches!(
        relation,
        Relation::Contains | Relation::StartsWith | Relation::EndsWith
    );
    let added = loosen(&mut subject, false, condition, locals)
        + loosen(&mut argument, is_piece, condition, locals);
    let comparison = Expr::Ident(runtime::constant_name(condition.constants.len()));
    (condition.constants).push(Constant::Lenient(Comparison { relation, origins }));
    if let (operators::OPT_INDEX, [_, key]) = (test.func_name.as_str(), test.args.as_mut_slice()) {
        let written = mem::take(&mut key.expr);
        key.expr = call(runtime::KEY, [written, subject, argument, comparison]);
    } else {
        let is_negated = test.func_name == operators::NOT_EQUALS;
        if is_negated {
            test.func_name = operators::EQUALS.to_owned();
        }
        let arguments = [subject, argument, comparison];
        let either = [Expr::Call(mem::take(test)), call(runtime::ALIKE, arguments)];
        *test = match is_negated {
            true => call_of(
                operators::LOGICAL_NOT,
                [call(operators::LOGICAL_OR, either)],
            ),
            false => call_of(operators::LOGICAL_OR, either),
        };
    }
    Ok(2 * weight + 2 + added)
}

/// Reads HEAD as GET, and trims what comes from the path if it `is_piece` of a longer text. Once
/// they are joined, nothing tells the request's text from the condition's. Gives the added weight.
fn loosen(expr: &mut Expr, is_piece: bool, condition: &Condition, locals: &Locals) -> usize {
    let origin = origin(expr, condition, locals);
    let is_join = matches!(expr, Expr::Call(call) if call.func_name == operators::ADD);
    let parts: Vec<_> = match expr {
        _ if origin == Origin::Other => Vec::new(),
        Expr::List(list) => list.elements.iter_mut().collect(),
        Expr::Comprehension(fold) => vec![&mut fold.iter_range, &mut fold.loop_step],
        Expr::Call(call) => (call.target.as_deref_mut().into_iter())
            .chain(&mut call.args)
            .collect(),
        _ => Vec::new(),
    };
    let below = (parts.into_iter()).map(|part| loosen(&mut part.expr, is_join, condition, locals));
    let below = below.sum();
    let function = match origin {
        Origin::Method if matches!(expr, Expr::Ident(_)) => runtime::AS_GET,
        Origin::Path if is_piece && !is_join => runtime::TRIMMED,
        _ => return below,
    };
    *expr = call(function, [mem::take(expr)]);
    below + 1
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
        Expr::Comprehension(fold) => vec![&fold.iter_range, &fold.loop_step],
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
