import fc from "fast-check";

export const VARIABLES = {
  arch: "arm64",
  count: "3",
  empty: "",
  size: 7,
  half: 0.5,
  names: ["b", "A", "a", "c-d"],
  board: { name: "pi", ram: 4, tags: ["x"] },
  disks: [
    { name: "sdb", size: 2 },
    { name: "SDA", size: 2, boot: true },
    { name: "sda", size: 1 },
  ],
};

/**
 * Each rule lists its alternatives, with ` ; ` or a line's end between them. `<name>` stands for
 * another rule. Those on the first line end the recursion.
 */
const RULES = {
  small: `0 ; 1 ; 2 ; 3 ; 5 ; -1 ; -2 ; 8`,
  width: `1 ; 3 ; 4 ; 7 ; 12`,
  flag: `true ; False`,
  piece: String.raw`a ; b ; B ; ab ; Foo bar ;   ; , ; - ; -- ; well-known ; . ; / ; 1 ; 07 ; _ ; é ; ß ; 😀 ; \. ; \\ ; \n ; \t ; \r ; \x41 ; \u00a0 ; \1 ; \' ; " ; & ; <i > ; % ; }} ; \d ; \é ; ~ ; (`,
  word: `'<piece>' ; '<piece><piece>' ; '<piece><piece><piece><piece><piece>' ; '' ; 'a' ; arch ; empty`,
  numeral: `'12' ; ' -3 ' ; '1.5' ; '1e3' ; '0x1f' ; '1_0' ; '010' ; '4G' ; '' ; '.5' ; '0b11' ; count`,
  name: `a ; b ; c`,
  path: `'name' ; 'size' ; 'boot' ; 'name.0'`,
  int: `<small> ; <small> ; size ; 1024 ; 0x1F ; 0o17 ; 1_000 ; 9007199254740993 ; board.ram
    <int> + <int> ; <int> - <int> ; <int> * <int> ; <int> // <int> ; <int> % <int> ; (<int>) ; -<int>
    (<int>) ** <width> ; 2 ** 70 ; (<any>) | length ; (<any>) | int ; <numeral> | int(<small>)
    <numeral> | int(base=16) ; <numeral> | int(0, 0) ; (<text>) | wordcount ; (<int>) | abs
    (<text>).<search>(<word>) ; (<text>).<search>(<word>, <small>, <small>) ; (<ints>) | sum
    (<ints>).count(<int>) ; (<ints>).index(<small>) ; disks | sum('size', <int>) ; (<int>) | round(<small>)`,
  search: `find ; rfind ; index ; rindex ; count ; startswith ; endswith`,
  number: `<int> ; 0.1 ; 2.5 ; 1.0 ; half ; 2.675 ; 1e16 ; 1.5e-7 ; 0.125 ; 1234567.891 ; -0.0 ; 99.95
    <number> <arithmetic> <number> ; <number> <arithmetic> <number> ; (<number>) ; (<number>) ** <small> ; <small> ** board.ram
    (<number>) | round ; (<number>) | round(<small>) ; (<number>) | round(<small>, 'ceil')
    (<number>) | round(method='floor') ; (<any>) | float ; <numeral> | float(<small>) ; (<number>) | abs`,
  arithmetic: `+ ; - ; * ; / ; // ; %`,
  percent: `%<flags><digits><places><type>`,
  flags: ` ;  ; - ; 0 ; + ; # ; +0`,
  digits: ` ; 3 ; 9 ; 12`,
  places: ` ;  ; .0 ; .2 ; .10`,
  type: `d ; s ; f ; e ; g ; x ; o ; X ; G ; r`,
  layout: `<align><sign><digits><grouping><places><kind>`,
  align: ` ;  ; < ; > ; *^ ; 0=`,
  sign: ` ;  ; + ; 0 ; #0`,
  grouping: ` ;  ; , ; _`,
  kind: ` ;  ; d ; f ; e ; g ; x ; b ; %`,
  text: `<word> ; <word> ; <word> "<piece>b"
    <any> ~ <any> ; <text> + <text> ; (<text>) * <small> ; (<text>)[<small>] ; (<text>)<slice>
    (<any>) | <textFilter> ; (<text>) | <textFilter> ; (<text>) | <textFilter> ; (<text>).<textMethod>
    (<text>).<textMethod> ; (<list>) | join(<word>) ; <word>.join(<texts>) ; (<any>) | <encoding>
    '<percent>' % (<number>) ; '<percent>|%s%%' | format(<number>, <any>) ; '%(name)s' % board
    '{:<layout>}'.format(<number>) ; '{0!r:>9}{k}{{'.format(<any>, k=<any>) ; '{0[name]}'.format(board)
    '{:{}}'.format(<text>, <width>) ; '{name}'.format_map(board) ; disks | join(',', attribute=<path>)
    (<number>) | filesizeformat(<flag>) ; (<texts>) | <pick> ; '%5.2s %a' % (<any>, <any>)`,
  textFilter: `upper ; lower ; capitalize ; title ; trim ; trim(<word>) ; string ; center(<width>) ; reverse
    indent ; indent(<small>, <flag>, <flag>) ; indent(<word>, blank=true) ; replace(<word>, <word>)
    replace(<word>, <any>, <small>) ; truncate(<width>, <flag>, <word>, 0) ; truncate(4) ; first ; last
    wordwrap(<width>) ; wordwrap(<width>, <flag>, '|', <flag>) ; default(<any>, <flag>) ; d`,
  encoding: `e ; escape ; forceescape ; safe ; striptags ; urlencode ; tojson ; tojson(2) ; pprint ; xmlattr ; urlize`,
  textMethod: `upper() ; lower() ; title() ; capitalize() ; swapcase() ; casefold() ; strip() ; lstrip(<word>)
    rstrip() ; strip(<word>) ; zfill(<width>) ; center(<width>, '*') ; ljust(<width>) ; rjust(<width>, '0')
    replace(<word>, <word>, <small>) ; removeprefix(<word>) ; removesuffix(<word>) ; expandtabs(<small>)
    translate(''.maketrans('ab', 'xy', '-'))`,
  predicate: `isalnum ; isalpha ; isascii ; isdecimal ; isdigit ; isnumeric ; isidentifier ; islower ; isupper ; isspace ; istitle ; isprintable`,
  slice: `[<small>:] ; [:<small>] ; [<small>:<small>] ; [::-1] ; [<small>:<small>:<small>] ; [:]`,
  pick: `first ; last ; min ; max ; max(true)`,
  ints: `[3, 1, 2,] ; [] ; range(<small>) ; range(<small>, <small>, <small>) ; (1, 1)
    [<int>, <int>] ; (<int>,) ; (<ints>)<slice> ; (<ints>) | <listFilter> | list ; (<texts>) | map('length') | list`,
  texts: `names ; [<word>, <word>, <word>] ; board.keys()
    (<text>).split() ; (<text>).split(<word>) ; (<text>).rsplit(<word>, <small>) ; (<text>).split(maxsplit=<small>)
    (<text>).rsplit(None, 1) ; (<text>).splitlines(<flag>) ; (<text>).partition(<word>) ; (<text>).rpartition(<word>)
    (<text>) | list ; (<texts>) | <listFilter> | list ; (<list>) | map('upper') | list ; (<texts>) | map('replace', <word>, <word>)`,
  listFilter: `sort ; sort(<flag>, <flag>) ; unique ; unique(true) ; reverse ; select ; reject ; select('odd') ; reject('in', <list>) ; select('>', <small>) ; select('eq', <any>)`,
  list: `<ints> ; <texts> ; () ; disks
    [<any>, <any>] ; (<any>, <any>) ; (<list>) + (<list>) ; (<list>) * <small> ; (<list>)<slice> ; (<any>) | list
    (<list>) | <listFilter> ; (<list>) | batch(<width>, <any>) | list ; (<list>) | batch(2) | list
    (<list>) | slice(<width>) | list ; (<list>) | slice(3, 0) | list ; (<dict>).items() ; (<dict>).values()
    (<dict>) | items | list ; (<dict>) | dictsort ; (<dict>) | dictsort(<flag>, 'value', <flag>)
    disks | map(attribute=<path>, default=<any>) | list ; disks | selectattr(<path>) | list
    disks | rejectattr(<path>, 'eq', <any>) | list ; disks | groupby(<path>, 0, <flag>)
    disks | sort(attribute='size,name') ; disks | unique(attribute=<path>) | list`,
  dict: `board ; {} ; {'b': 1, 'A': 2,} ; {2: 'x', 1: 'y', 1.0: 'z'} ; {arch: size}
    {<word>: <any>, <word>: <any>} ; {<any>: 1} ; dict(a=<any>, B=<any>) ; dict(<dict>, **board)
    dict([(<word>, <any>)]) ; (<dict>).copy() ; {}.fromkeys(<texts>) ; disks | max(attribute=<path>)`,
  test: `defined ; undefined ; none ; true ; false ; boolean ; integer ; float ; number ; string ; mapping ; sequence ; iterable ; callable ; escaped ; lower ; upper ; odd ; even ; filter ; test
    divisibleby <width> ; in(<any>) ; in names ; in [1, 'a'] ; eq(<any>) ; ne <width> ; lt(<any>) ; ge(<number>) ; sameas(<any>)`,
  comparison: `== ; != ; < ; <= ; > ; >= ; in ; not in`,
  condition: `<flag> ; nope is defined ; not nope
    <any> <comparison> <any> ; <number> <comparison> <number> ; <text> <comparison> <text> ; <list> <comparison> <list>
    <int> < <int> <= <int> ; <any> is <test> ; (<any>) is not <test> ; not <any> ; (<text>).<predicate>()`,
  any: `<int> ; <number> ; <text> ; <text> ; <list> ; <dict> ; <condition> ; None
    <int> ; <number> ; <text> ; <text> ; <text> ; <list> ; <dict> ; <condition> ; <any> and <any> ; <any> or <any>
    (<any> if <any> else <any>) ; (<any> if <condition>) ; (<list>)[<small>] ; (<list>) | <pick> ; names.1
    (<dict>).get(<any>, <any>) ; (<dict>)[<word>] | d(<any>) ; nope | default(<any>)`,
  value: `<name> ; <name> ; <small> ; <word> ; <name> ~ <name> ; ns.n ; l | length`,
  space: ` ;  ;   ; \\n ; x ;  y\\n `,
  trim: ` ;  ; - ; +`,
  close: ` ; -`,
  loopField: `index ; index0 ; revindex ; revindex0 ; first ; last ; length ; depth ; previtem | d ; nextitem | d ; cycle(1, 2) ; changed(<name>)`,
  body: `<statement>
    <statement><statement> ; <statement><space><statement><statement>`,
  statement: `{{ <value> }} ; {% set <name> = <value> %} ; <space>{{<trim> <name> <close>}}<space> ; <space>{#<trim> }} <trim>#}<space>
    {% set a, b = <value>, <value> %} ; {% set ns.n = ns.n + 1 %} ; {{ <any> }} ; {{ <value>, }} ; {{ <name> }}
    <space>{%<trim> if <value> <trim>%}<space><body>{% elif <condition> %}<body>{% else %}<body>{%<trim> endif <trim>%}<space>
    {% if <condition> %}<body>{% endif %} ; {% for <name> in <list> %}{{ loop.<loopField> }}<body>{% else %}<body>{% endfor %}
    {% for <name> in 1, 2, 3 if ns.n < 2 and <value> %}<body>{{ loop.<loopField> }}{% endfor %}
    {% for a, (b, c) in [(1, 'xy'), (2, [3, 4])] %}<body>{% endfor %} ; {% for a, b in (<dict>).items() %}<body>{% endfor %}
    {% for t in [[1, [2]], 3] recursive %}{{ loop(t) if t is iterable else loop.depth }}<body>{% endfor %}
    {% for g in disks | groupby(<path>) %}{{ g.grouper }}{{ g.list | length }}{% endfor %}
    {% with <name> = <value>, b = <value> %}<body>{% endwith %} ; {% set <name> %}<body>{% endset %}
    {% set <name> | <textFilter> %}<body>{% endset %} ; {% filter upper | trim %}<body>{% endfilter %}
    {% macro m(a, b=<value>) %}<body>{{ varargs }}{{ kwargs }}{% endmacro %}<body>{{ m(<arguments>) }}
    {% macro w() %}<body>{{ caller(<value>) }}{% endmacro %}{% call(<name>) w() %}<body>{% endcall %}
    <space>{%<trim> raw <close>%}<space>{{ \\.<space>{%<trim> endraw <trim>%}<space> ; {{ l.<listMethod> }}{{ l }}
    {{ m2.<dictMethod> }}{{ m2 }} ; {{ turn.next() }}{{ turn.current }}{{ comma() }} ; {% print <value> %}
    {% set arch = <value> %} ; {% with %}{{ arch }}{% endwith %} ; {{ arch }} ; {% set arch %}<body>{% endset %}`,
  arguments: `<value> ; <value>, <value>, ; 1, 2, 3 ; b=<value>, a=1 ; *names ; 1, z=2`,
  listMethod: `append(<small>) ; extend(<ints>) ; insert(<small>, 9) ; pop() ; pop(<small>) ; remove(1) ; reverse() ; sort(reverse=<flag>) ; clear() ; copy()`,
  dictMethod: `update(<dict>) ; update(z=1) ; setdefault(<word>, 1) ; pop(<word>, 0) ; popitem() ; clear()`,
  start: `{% set a, b, c = 1, 'b', 0 %}{% set ns = namespace(n=0) %}{% set l = [2, 1] %}{% set m2 = {'a': 1} %}{% set turn = cycler(1, 2) %}{% set comma = joiner() %}`,
  template: `{{ <any> }} ; {{ <text> }} ; {{ <number> }} ; {{ <list> }} ; {{ <condition> }} ; <start><body>{{ a, b, c }} ; <start><body><body>`,
};

const DEPTH = 4;
const built = new Map();

function rule(name, depth) {
  const key = `${name} ${depth}`;
  if (!built.has(key)) {
    const lines = RULES[name].split(/\n +/);
    const chosen = depth > 0 ? lines : lines.slice(0, 1);
    const choices = chosen.flatMap((line) => line.split(" ; "));
    const spelt = name === "space" ? choices.map((one) => one.replaceAll("\\n", "\n")) : choices;
    built.set(key, fc.oneof(...spelt.map((choice) => sequence(choice, Math.max(depth - 1, 0)))));
  }
  return built.get(key);
}

function sequence(choice, depth) {
  const parts = choice
    .split(/<(\w+)>/)
    .map((part, at) => (at % 2 ? rule(part, depth) : fc.constant(part)));
  return fc.tuple(...parts).map((all) => all.join(""));
}

/** Templates that use each part of the language, mostly with values of a fitting type. */
export const templates = fc.oneof(
  rule("template", DEPTH - 1),
  rule("template", DEPTH),
  rule("template", DEPTH + 1),
);
