//! From text to a tree in which every name is resolved and every loop is metered.

use std::{mem, thread};

use cel::IdedExpr;
use cel::common::ast::{CallExpr, ComprehensionExpr, EntryExpr, Expr, LiteralValue, operators};

use super::constant::Constant;
use super::inputs::{Form, Input, Source};
use super::lenient::Origin;
use super::runtime::{self, BYTES_PER_UNIT};
use super::{Condition, ConditionError, doubts, patterns};
use crate::Pattern;

/// A screenful. Longer rules read better as a list of conditions.
pub(super) const MAX_BYTES: usize = 4096;

/// The interpreter recurses once for each level, on a worker's stack.
pub(super) const MAX_DEPTH: usize = 32;

/// The parser recurses once for each link of a chain such as `1+1+1`, whatever its own depth
/// limit. This holds the longest chain of [`MAX_BYTES`] in a debug build. Untouched pages are free.
const PARSER_STACK_BYTES: usize = 256 << 20;

const TYPES: &str = "bool bytes double int list map null_type string type uint";

/// Functions by name and number of arguments. Each takes time and memory in proportion to its
/// arguments, which the meter relies on: `replace`, `join` and `format` do not.
const FUNCTIONS: &str = "bool/1 bytes/1 double/1 dyn/1 int/1 size/1 string/1 type/1 uint/1";
const METHODS: &str = "charAt/1 contains/1 endsWith/1 hasValue/0 lowerAscii/0 or/1 orValue/1 \
    size/0 split/1 split/2 startsWith/1 substring/1 substring/2 trim/0 upperAscii/0 value/0";

pub(super) fn compile(text: &str, pattern: &Pattern) -> Result<Condition, ConditionError> {
    if text.len() > MAX_BYTES {
        return Err(ConditionError::TooLong);
    }
    // The thread also turns a panic of the generated parser into an error.
    thread::scope(|scope| {
        let parser = thread::Builder::new().stack_size(PARSER_STACK_BYTES);
        let running = parser.spawn_scoped(scope, || parse(text, pattern));
        let finished = running.ok().and_then(|thread| thread.join().ok());
        finished.unwrap_or(Err(ConditionError::Unsupported))
    })
}

fn parse(text: &str, pattern: &Pattern) -> Result<Condition, ConditionError> {
    let parser = runtime::parser().max_recursion_depth(MAX_DEPTH as u16);
    let mut tree = parser
        .parse(text)
        .map_err(|errors| match errors.errors.into_iter().next() {
            Some(error) if error.msg.contains("ecursion") => ConditionError::TooDeep,
            Some(error) => ConditionError::Syntax {
                line: error.pos.0,
                column: error.pos.1,
                message: error.msg,
            },
            None => ConditionError::Unsupported,
        })?;
    let mut compiler = Compiler {
        pattern,
        locals: Vec::new(),
        condition: Condition {
            text: text.to_owned(),
            tree: IdedExpr::default(),
            weight: 0,
            inputs: Vec::new(),
            constants: Vec::new(),
            claims: Vec::new(),
        },
    };
    let weight = compiler.visit(&mut tree.expr, 0)?;
    Ok(Condition {
        tree,
        weight,
        ..compiler.condition
    })
}

struct Compiler<'a> {
    pattern: &'a Pattern,
    /// The variables of the enclosing loops, which hide ours.
    locals: Vec<(String, Origin)>,
    condition: Condition,
}

/// The variables whose members become inputs.
#[derive(Clone, Copy)]
enum Map {
    Claims,
    Params,
    Request,
    Headers,
    Query,
}

impl Map {
    fn name(self) -> &'static str {
        match self {
            Self::Claims => "claims",
            Self::Params => "params",
            Self::Request => "request",
            Self::Headers => "request.headers",
            Self::Query => "request.query",
        }
    }
}

impl Compiler<'_> {
    /// Rewrites an expression, and gives the cost of passing through it once.
    fn visit(&mut self, expr: &mut Expr, depth: usize) -> Result<usize, ConditionError> {
        if depth > MAX_DEPTH {
            return Err(ConditionError::TooDeep);
        }
        if let Some(map) = self.map(expr) {
            return Err(ConditionError::ComputedName(map.name().into()));
        }
        if let Some((operand, name, form)) = member(expr)
            && let Some(map) = self.map(operand)
        {
            let source = self.source(map, name)?;
            *expr = self.input(format!("{}.{name}", map.name()), source, form);
            return Ok(1);
        }
        let depth = depth + 1;
        let below = match expr {
            Expr::Literal(LiteralValue::String(text)) => text.inner().len() / BYTES_PER_UNIT,
            Expr::Literal(LiteralValue::Bytes(bytes)) => bytes.inner().len() / BYTES_PER_UNIT,
            Expr::Literal(_) => 0,
            Expr::Ident(name) => {
                *expr = self.variable(mem::take(name))?;
                0
            }
            Expr::Select(select) => self.visit(&mut select.operand.expr, depth)?,
            Expr::List(list) => self.visit_all(&mut list.elements, depth)?,
            Expr::Map(map) => {
                let mut weight = 0;
                for entry in &mut map.entries {
                    let EntryExpr::MapEntry(entry) = &mut entry.expr else {
                        return Err(ConditionError::Unsupported);
                    };
                    weight += self.visit_all([&mut entry.key, &mut entry.value], depth)?;
                }
                weight
            }
            Expr::Call(call) => self.call(call, depth)?,
            Expr::Comprehension(fold) => self.comprehension(fold, depth)?,
            Expr::Struct(_) | Expr::Unspecified => return Err(ConditionError::Unsupported),
        };
        Ok(1 + below)
    }

    fn visit_all<'e>(
        &mut self,
        all: impl IntoIterator<Item = &'e mut IdedExpr>,
        depth: usize,
    ) -> Result<usize, ConditionError> {
        (all.into_iter().map(|one| self.visit(&mut one.expr, depth))).sum()
    }

    fn is_local(&self, name: &str) -> bool {
        self.locals.iter().any(|(local, _)| local == name)
    }

    fn map(&self, expr: &Expr) -> Option<Map> {
        let global = |expr: &Expr| match expr {
            Expr::Ident(name) if !self.is_local(name) => {
                let mut maps = [Map::Claims, Map::Params, Map::Request].into_iter();
                maps.find(|map| map.name() == name)
            }
            _ => None,
        };
        global(expr).or_else(|| {
            let (operand, name, form) = member(expr)?;
            match (global(operand)?, name, form) {
                (Map::Request, "headers", Form::Value) => Some(Map::Headers),
                (Map::Request, "query", Form::Value) => Some(Map::Query),
                _ => None,
            }
        })
    }

    fn source(&mut self, map: Map, name: &str) -> Result<Source, ConditionError> {
        Ok(match (map, name) {
            (Map::Claims, _) => {
                let claims = &mut self.condition.claims;
                Source::Claim(position_of(claims, name.to_owned()))
            }
            (Map::Params, _) => match self.pattern.parameter(name) {
                Some(index) => Source::Parameter(index),
                None => return Err(ConditionError::UnknownParameter(name.into())),
            },
            (Map::Request, "method") => Source::Method,
            (Map::Request, "path") => Source::Path,
            (Map::Request, "host") => Source::Host,
            (Map::Request, "client_address") => Source::ClientAddress,
            (Map::Request, "headers" | "query") => {
                return Err(ConditionError::ComputedName(format!("request.{name}")));
            }
            (Map::Request, _) => return Err(ConditionError::UnknownField(name.into())),
            // HTTP/2 has no `Host` header.
            (Map::Headers, _) if name == "host" || name.contains(char::is_uppercase) => {
                return Err(ConditionError::HeaderName(name.into()));
            }
            (Map::Headers, _) => Source::Header(name.into()),
            (Map::Query, _) => Source::Query(name.into()),
        })
    }

    fn input(&mut self, name: String, source: Source, form: Form) -> Expr {
        let index = position_of(&mut self.condition.inputs, Input { name, source, form });
        Expr::Ident(runtime::input_name(index))
    }

    fn variable(&mut self, name: String) -> Result<Expr, ConditionError> {
        match name.as_str() {
            // A macro's accumulator, which no text can name.
            _ if name.starts_with('@') => Ok(Expr::Ident(name)),
            _ if self.is_local(&name) => Ok(call(runtime::READ, [Expr::Ident(name)])),
            "scopes" => Ok(self.input(name, Source::Scopes, Form::Value)),
            _ if is_among(TYPES, &name) => Ok(Expr::Ident(name)),
            _ => Err(ConditionError::UnknownVariable(name)),
        }
    }

    fn call(&mut self, call: &mut CallExpr, depth: usize) -> Result<usize, ConditionError> {
        if let Some((mut subject, constant)) = with_constant(call)? {
            let weight = self.visit(&mut subject, depth)?;
            let index = self.condition.constants.len();
            self.condition.constants.push(constant);
            *call = call_of(
                runtime::TEST,
                [subject, Expr::Ident(runtime::constant_name(index))],
            );
            return doubts::add(call, weight, &mut self.condition, &self.locals);
        }
        let compares = [operators::EQUALS, operators::NOT_EQUALS, operators::IN];
        if compares.contains(&call.func_name.as_str()) && call.args.iter().any(is_optional) {
            return Err(ConditionError::OptionalCompared);
        }
        let is_operator = (call.func_name.trim_start_matches('.'))
            .contains(|c: char| !c.is_alphanumeric() && c != '_');
        let known = if call.target.is_some() {
            METHODS
        } else {
            FUNCTIONS
        };
        let signature = format!("{}/{}", call.func_name, call.args.len());
        if !is_operator && !is_among(known, &signature) {
            return Err(ConditionError::UnknownFunction(call.func_name.clone()));
        }
        // They mean the same, and only here does it still show that the operand is optional.
        if call.func_name == operators::INDEX && call.args.first().is_some_and(is_optional) {
            call.func_name = operators::OPT_INDEX.to_owned();
        }
        let target = call.target.as_deref_mut();
        let weight = self.visit_all(target.into_iter().chain(&mut call.args), depth)?;
        // Each piece costs what a list item does, however short it is.
        if call.func_name == "split" {
            *call = call_of(runtime::READ, [Expr::Call(mem::take(call))]);
        }
        doubts::add(call, weight, &mut self.condition, &self.locals)
    }

    /// A loop pays for all its rounds before the first.
    fn comprehension(
        &mut self,
        fold: &mut ComprehensionExpr,
        depth: usize,
    ) -> Result<usize, ConditionError> {
        // `optMap` binds a variable in the accumulator's place, out of the meter's sight.
        if !fold.accu_var.starts_with('@') {
            return Err(ConditionError::Unsupported);
        }
        let once = [&mut fold.iter_range, &mut fold.accu_init, &mut fold.result];
        let once = self.visit_all(once, depth)?;
        let origin = doubts::origin(&fold.iter_range.expr, &self.condition, &self.locals);
        self.locals.push((fold.iter_var.clone(), origin));
        let round = self.visit_all([&mut fold.loop_cond, &mut fold.loop_step], depth)?;
        self.locals.pop();
        let round = Expr::Literal(LiteralValue::UInt((round as u64).into()));
        let range = mem::take(&mut fold.iter_range.expr);
        fold.iter_range.expr = call(runtime::LOOP, [range, round]);
        Ok(once)
    }
}

/// The parts of `a.b`, `a["b"]`, `a.?b`, `a[?"b"]`, `has(a.b)` or `"b" in a`.
fn member(expr: &Expr) -> Option<(&Expr, &str, Form)> {
    match expr {
        Expr::Select(select) => {
            let form = if select.test {
                Form::Presence
            } else {
                Form::Value
            };
            Some((&select.operand.expr, &select.field, form))
        }
        Expr::Call(call) => match (call.func_name.as_str(), call.args.as_slice()) {
            (operators::INDEX, [map, key]) => Some((&map.expr, string(key)?, Form::Value)),
            (operators::OPT_INDEX | operators::OPT_SELECT, [map, key]) => {
                Some((&map.expr, string(key)?, Form::Optional))
            }
            (operators::IN, [key, map]) => Some((&map.expr, string(key)?, Form::Presence)),
            _ => None,
        },
        _ => None,
    }
}

/// Whether this is `a.?b`, or a member of one. It equals no plain value, so `!=` would always hold.
fn is_optional(expr: &IdedExpr) -> bool {
    match &expr.expr {
        Expr::Select(select) => !select.test && is_optional(&select.operand),
        Expr::Call(call) => match call.func_name.as_str() {
            operators::OPT_INDEX | operators::OPT_SELECT | "or" => true,
            operators::INDEX => call.args.first().is_some_and(is_optional),
            _ => false,
        },
        _ => false,
    }
}

/// Takes apart a call whose pattern or range is prepared at load: what it tests, and the constant.
fn with_constant(call: &mut CallExpr) -> Result<Option<(Expr, Constant)>, ConditionError> {
    let written = |expr, name| string(expr).ok_or(ConditionError::ComputedArgument(name));
    let target = call.target.as_deref_mut();
    Ok(
        match (call.func_name.as_str(), target, call.args.as_mut_slice()) {
            ("matches", Some(subject), [pattern]) | ("matches", None, [subject, pattern]) => {
                let regex = patterns::compile(written(pattern, "matches")?)?;
                Some((mem::take(&mut subject.expr), Constant::Regex(regex)))
            }
            ("containsIP", Some(range), [subject]) => match &range.expr {
                Expr::Call(CallExpr {
                    func_name,
                    target: None,
                    args,
                }) if func_name == "cidr" => {
                    let [range] = args.as_slice() else {
                        return Err(ConditionError::UnknownFunction(func_name.clone()));
                    };
                    let range = Constant::range(written(range, "cidr")?)?;
                    Some((mem::take(&mut subject.expr), range))
                }
                _ => None,
            },
            _ => None,
        },
    )
}

fn string(expr: &IdedExpr) -> Option<&str> {
    match &expr.expr {
        Expr::Literal(LiteralValue::String(text)) => Some(text.inner()),
        _ => None,
    }
}

pub(super) fn call<const N: usize>(function: &str, arguments: [Expr; N]) -> Expr {
    Expr::Call(call_of(function, arguments))
}

pub(super) fn call_of<const N: usize>(function: &str, arguments: [Expr; N]) -> CallExpr {
    CallExpr {
        func_name: function.to_owned(),
        target: None,
        args: arguments.map(|expr| IdedExpr { id: 0, expr }).into(),
    }
}

fn is_among(words: &str, word: &str) -> bool {
    words.split_whitespace().any(|known| known == word)
}

/// Adds the item if it is new.
fn position_of<T: PartialEq>(list: &mut Vec<T>, item: T) -> usize {
    let known = list.iter().position(|other| *other == item);
    known.unwrap_or_else(|| {
        list.push(item);
        list.len() - 1
    })
}
