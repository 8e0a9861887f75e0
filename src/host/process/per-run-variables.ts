import type { Environment } from "./environment.js";

/** The variables of a terminal or a login. In this list and the next, * stands for any text. */
const SESSION = `
  TERM TERM_* TERMINFO* TERMCAP TERMINAL_EMULATOR TERMINATOR_* COLORTERM COLORFGBG COLUMNS LINES
  LS_COLORS NO_COLOR FORCE_COLOR CLICOLOR* TMUX* STY WINDOW WINDOWID WINDOWPATH ZELLIJ* VTE_*
  GNOME_* KDE_* KONSOLE_* KITTY_* ALACRITTY_* WEZTERM_* GHOSTTY_* ITERM_* TILIX_* XTERM_* WT_* WSL*
  VSCODE_* GIT_ASKPASS INSIDE_EMACS NVIM DISPLAY WAYLAND_DISPLAY XAUTHORITY XDG_* DBUS_*
  DESKTOP_SESSION DESKTOP_STARTUP_ID GIO_LAUNCHED_* GPG_TTY GPG_AGENT_INFO SESSION_MANAGER
  SHELL_SESSION_* SWAYSOCK I3SOCK HYPRLAND_* SSH_TTY SSH_CLIENT SSH_CONNECTION SSH_AUTH_SOCK
  SSH_AGENT_* SSH_ASKPASS* MOTD_SHOWN KRB5CCNAME PWD OLDPWD SHLVL _ SHELL PS1 PROMPT_COMMAND
  HISTFILE MAIL USER LOGNAME SUDO_* DOAS_USER PKEXEC_UID DIRENV_* STARSHIP_* ATUIN_* MCFLY_* P9K_*
  _P9K_* __MISE_* FNM_* HYPERFINE_* INVOCATION_ID JOURNAL_STREAM SYSTEMD_EXEC_PID MANAGERPID*
  MEMORY_PRESSURE_* NOTIFY_SOCKET HOSTNAME CONTAINER_NAME MAKEFLAGS MAKELEVEL MAKE_TERM* MFLAGS
  npm_* INIT_CWD VITEST* PYTEST_* VMDB2_TS_* DATADIR GUEST_OUTPUT GUEST_PORT_*`;

const CI = `
  CI CI_* GITHUB_* RUNNER_* ACTIONS_* ImageOS ImageVersion GITEA_ACTIONS* FORGEJO_RUN_* GITLAB_CI
  GITLAB_USER_* BUILD_ID BUILD_NUMBER BUILD_TAG BUILD_URL BUILD_DISPLAY_NAME JOB_NAME JOB_BASE_NAME
  JOB_URL JOB_DISPLAY_URL RUN_*_URL EXECUTOR_NUMBER NODE_NAME NODE_LABELS WORKSPACE WORKSPACE_TMP
  JENKINS_*_COOKIE HUDSON_* STAGE_NAME BRANCH_NAME CHANGE_ID CHANGE_URL CHANGE_TITLE CHANGE_BRANCH
  CHANGE_AUTHOR* GIT_COMMIT GIT_PREVIOUS_* GIT_BRANCH CIRCLECI CIRCLE_* TRAVIS* BUILDKITE* DRONE_*
  WOODPECKER_* BITBUCKET_* CIRRUS_* SEMAPHORE_* APPVEYOR* TEAMCITY_* CODEBUILD_* BUILD_VCS_*
  TF_BUILD BUILD_BUILD* BUILD_SOURCE* BUILD_REQUESTED* BUILD_QUEUED* BUILD_CONTAINERID BUILD_REASON
  SYSTEM_JOB* SYSTEM_PHASE* SYSTEM_STAGE* SYSTEM_TASK* SYSTEM_PIPELINE* SYSTEM_PULLREQUEST_*
  SYSTEM_PLANID SYSTEM_TIMELINEID SYSTEM_ACCESSTOKEN SYSTEM_OIDC* VSTS_* AZURE_HTTP_* AGENT_ID
  AGENT_MACHINENAME AGENT_JOB* AGENT_*DIRECTORY ZUUL_* AUTOPKGTEST_TMP AUTOPKGTEST_ARTIFACTS
  KUBERNETES_SERVICE_* KUBERNETES_PORT* TRACEPARENT`;

const [IS_SESSION, IS_CI] = [SESSION, CI].map(
  (names) => new RegExp(`^(${names.trim().replace(/\s+/g, "|").replaceAll("*", ".*")})$`),
) as [RegExp, RegExp];

/** The variable in which a user lists per-run variables that packages should get after all. */
export const PASS_VARIABLES = "VMDB2_TS_PASS_ENV";

/**
 * The names of the variables that describe a terminal, a login or one run of a CI system. In the
 * cache's key they would make every build a miss, so packages do not get them.
 */
export function perRunVariables(environment: Environment = process.env): string[] {
  const passed = (environment[PASS_VARIABLES] ?? "").split(/[, ]+/);
  // A scenario sets IMAGE and SRCDIR for its own use. Set by a user, they may be meant for packages.
  const isScenario = environment.IMAGE === `${environment.DATADIR ?? ""}/image`;
  const isPerRun = (name: string): boolean =>
    IS_SESSION.test(name) || IS_CI.test(name) || (isScenario && ["IMAGE", "SRCDIR"].includes(name));
  return Object.keys(environment).filter((name) => isPerRun(name) && !passed.includes(name));
}

/** Those of `perRunVariables` that a CI system sets. */
export function ciVariables(): string[] {
  return perRunVariables().filter((name) => IS_CI.test(name));
}
