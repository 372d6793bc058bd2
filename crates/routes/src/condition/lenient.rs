//! A second form of a condition, for servers that take `/ADMIN/` for `/admin`, and HEAD for GET.
//!
//! A comparison that admits, such as `request.path == "/a"`, is safe as it is: another spelling
//! only fails it. One that may refuse, as under `!`, has to catch every spelling.

use std::mem;

use cel::IdedExpr;
use cel::common::ast::{CallExpr, ComprehensionExpr, EntryExpr, Expr, LiteralValue, operators};

use super::compile::{call, position_of};
use super::inputs::{Input, Source};
use super::runtime::{self, Constant};
use super::{Condition, ConditionError};
use crate::segment;

const COMPARISONS: [&str; 7] = [
    operators::EQUALS,
    operators::NOT_EQUALS,
    operators::IN,
    "contains",
    "endsWith",
    "startsWith",
    runtime::TEST,
];

/// What these make of a path is a number, which has no other spelling.
const MEASURES: [&str; 4] = ["double", "int", "size", "uint"];

/// The tree that must be true as well.
#[derive(Debug)]
pub(super) struct Lenient {
    pub(super) tree: IdedExpr,
    /// If not, it differs from the condition only for HEAD.
    pub(super) reads_path: bool,
    /// It compares the path with a text such as `/admin/`, so a path with no final slash gets one.
    names_final_slash: bool,
}

impl Lenient {
    /// `None` if no comparison needs it. Adds the inputs and constants that the tree names.
    pub(super) fn of(condition: &mut Condition) -> Result<Option<Self>, ConditionError> {
        let mut tree = condition.tree.clone();
        let mut rewriter = Rewriter {
            condition,
            locals: Vec::new(),
            reads_method: false,
            names_final_slash: false,
        };
        let reads_path = rewriter.visit(&mut tree, Place::Admits)?.has_path;
        Ok((reads_path || rewriter.reads_method).then_some(Self {
            tree,
            reads_path,
            names_final_slash: rewriter.names_final_slash,
        }))
    }

    /// The path with its segments trimmed: with no final slash, and with one where that can matter.
    pub(super) fn paths(&self, path: &str) -> impl Iterator<Item = String> + use<> {
        let segments: Vec<_> = path.split('/').map(trimmed).collect();
        let mut short = segments.join("/");
        let had_slash = short.len() > 1 && short.ends_with('/');
        short.truncate(short.len() - usize::from(had_slash));
        let needs_slash = (had_slash || self.names_final_slash) && !short.ends_with('/');
        let long = needs_slash.then(|| format!("{short}/"));
        std::iter::once(short).chain(long)
    }
}

/// A segment less what lenient servers ignore at its ends.
pub(super) fn trimmed(segment: &str) -> &str {
    let rest = segment.trim_start_matches(segment::is_blank);
    rest.trim_end_matches(|letter| letter == '.' || segment::is_blank(letter))
}

/// Where an expression stands.
#[derive(Clone, Copy, PartialEq)]
enum Place {
    /// Its being true can only help the request.
    Admits,
    /// It is compared in a way that may refuse the request.
    Guarded,
    Other,
}

/// What an expression holds once it is rewritten.
#[derive(Clone, Copy, Default)]
struct Found {
    has_path: bool,
    has_final_slash: bool,
}

struct Rewriter<'a> {
    condition: &'a mut Condition,
    /// The variables of the enclosing loops, and what each ranges over.
    locals: Vec<(String, Found)>,
    reads_method: bool,
    names_final_slash: bool,
}

impl Rewriter<'_> {
    fn visit(&mut self, expr: &mut IdedExpr, place: Place) -> Result<Found, ConditionError> {
        let inner = match place {
            Place::Admits => Place::Other,
            same => same,
        };
        match &mut expr.expr {
            Expr::Ident(name) => Ok(self.variable(name, place)),
            Expr::Literal(LiteralValue::String(text)) => Ok(Found {
                has_path: false,
                has_final_slash: has_final_slash(text.inner()),
            }),
            Expr::Select(select) => self.visit(&mut select.operand, inner),
            Expr::List(list) => self.visit_all(&mut list.elements, inner),
            Expr::Map(map) => {
                let entries = map.entries.iter_mut().filter_map(|it| match &mut it.expr {
                    EntryExpr::MapEntry(entry) => Some([&mut entry.key, &mut entry.value]),
                    EntryExpr::StructField(_) => None,
                });
                self.visit_all(entries.flatten(), inner)
            }
            Expr::Comprehension(fold) => self.comprehension(fold, place),
            Expr::Call(call) => match (call.func_name.as_str(), call.args.as_mut_slice()) {
                (operators::LOGICAL_AND | operators::LOGICAL_OR, all) => self.visit_all(all, place),
                (operators::CONDITIONAL, [choice, branches @ ..]) => {
                    let choice = self.visit(choice, Place::Other)?;
                    Ok(choice.and(self.visit_all(branches, place)?))
                }
                (name, _) if COMPARISONS.contains(&name) => self.comparison(call, place),
                (name, _) if MEASURES.contains(&name) => {
                    self.visit_all(operands(call), Place::Other)
                }
                _ => self.visit_all(operands(call), inner),
            },
            Expr::Literal(_) | Expr::Struct(_) | Expr::Unspecified => Ok(Found::default()),
        }
    }

    fn visit_all<'e>(
        &mut self,
        all: impl IntoIterator<Item = &'e mut IdedExpr>,
        place: Place,
    ) -> Result<Found, ConditionError> {
        (all.into_iter()).try_fold(Found::default(), |found, one| {
            Ok(found.and(self.visit(one, place)?))
        })
    }

    /// Puts the lenient form of a guarded input in its place.
    fn variable(&mut self, name: &mut String, place: Place) -> Found {
        if let Some((_, found)) = self.locals.iter().rfind(|(local, _)| local == name) {
            return *found;
        }
        let inputs = &mut self.condition.inputs;
        let input = runtime::input_index(name).and_then(|index| inputs.get(index));
        let Some(input) = input.filter(|_| place == Place::Guarded) else {
            return Found::default();
        };
        let has_path = match input.source {
            Source::Path | Source::Parameter(_) => true,
            Source::Method => false,
            _ => return Found::default(),
        };
        self.reads_method |= !has_path;
        let lenient = Input {
            is_lenient: true,
            ..input.clone()
        };
        *name = runtime::input_name(position_of(inputs, lenient));
        Found {
            has_path,
            has_final_slash: false,
        }
    }

    /// A comparison with a lenient path ignores letter case on both sides.
    fn comparison(&mut self, test: &mut CallExpr, place: Place) -> Result<Found, ConditionError> {
        let inner = match place == Place::Admits && test.func_name != operators::NOT_EQUALS {
            true => Place::Other,
            false => Place::Guarded,
        };
        let mut found = self.visit_all(operands(test), inner)?;
        if !found.has_path {
            return Ok(found);
        }
        for operand in operands(test) {
            let constants = &mut self.condition.constants;
            let constant = match &operand.expr {
                Expr::Ident(name) => runtime::constant_index(name).and_then(|at| constants.get(at)),
                _ => None,
            };
            match constant {
                Some(Constant::Regex(regex)) => {
                    let stem = regex.as_str().trim_end_matches(['$', '*', '.']);
                    found.has_final_slash |= has_final_slash(stem);
                    let any_case = Constant::of_any_case(regex)?;
                    operand.expr = Expr::Ident(runtime::constant_name(constants.len()));
                    constants.push(any_case);
                }
                Some(Constant::Range(_)) => {}
                None => operand.expr = call(runtime::FOLD, [mem::take(&mut operand.expr)]),
            }
        }
        self.names_final_slash |= found.has_final_slash;
        Ok(found)
    }

    /// The step of `all` and `exists` is `&&` or `||`, so it stands where the whole loop does.
    fn comprehension(
        &mut self,
        fold: &mut ComprehensionExpr,
        place: Place,
    ) -> Result<Found, ConditionError> {
        let range = self.visit(&mut fold.iter_range, Place::Guarded)?;
        self.locals.push((fold.iter_var.clone(), range));
        let step = self.visit(&mut fold.loop_step, place)?;
        self.locals.pop();
        Ok(range.and(step))
    }
}

impl Found {
    fn and(self, other: Self) -> Self {
        Self {
            has_path: self.has_path || other.has_path,
            has_final_slash: self.has_final_slash || other.has_final_slash,
        }
    }
}

fn operands(call: &mut CallExpr) -> impl Iterator<Item = &mut IdedExpr> {
    (call.target.as_deref_mut().into_iter()).chain(&mut call.args)
}

/// A lone `/` does not count, or `!request.path.endsWith("/")` would refuse every request.
fn has_final_slash(text: &str) -> bool {
    text.len() > 1 && text.ends_with('/')
}
