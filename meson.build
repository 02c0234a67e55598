project(
  'softbct',
  'c', 'cython',
  version: '0.3.0',
  license: 'BSD-3-Clause',
  meson_version: '>=1.3',
  default_options: ['buildtype=release', 'c_std=gnu11'],
)

py = import('python').find_installation(pure: false)
cc = meson.get_compiler('c')
if cc.get_argument_syntax() != 'gcc' and cc.get_id() != 'clang-cl'
  error('the inner loops use the vector extensions of GCC and Clang; set CC to gcc, clang or clang-cl')
endif
# clang-cl takes GCC's options behind a prefix.
gnu = cc.get_id() == 'clang-cl' ? '/clang:' : ''
libm = host_machine.system() == 'windows' ? [] : cc.find_library('m', required: false)

# Never -ffast-math: linking with it makes the whole interpreter flush subnormals to zero.
foreach flag : ['-fno-math-errno', '-fno-trapping-math', '-fno-strict-aliasing']
  add_project_arguments(gnu + flag, language: 'c')
endforeach
add_project_arguments(
  '-Xlanguage_level=3,boundscheck=False,wraparound=False,initializedcheck=False,cdivision=True',
  '-Xauto_pickle=False',
  language: 'cython',
)

instruction_sets = {'baseline': []}
dispatch_args = []
# On Windows, GCC spills wide vectors to a stack that it has not aligned for them.
aligns_stack = host_machine.system() != 'windows' or cc.get_id() != 'gcc'
if host_machine.cpu_family() == 'x86_64' and aligns_stack
  instruction_sets += {
    'avx2': ['-mavx2', '-mfma'],
    'avx512': ['-mavx2', '-mfma', '-mavx512f', '-mavx512dq'],
  }
  dispatch_args += '-DSOFTBCT_X86'
endif

ext = 'src/softbct/_ext'
loops = {}
foreach folder : ['loops', 'forest', 'inputs']
  builds = []
  foreach name, flags : instruction_sets
    builds += static_library(
      folder + '_' + name,
      ext / folder / 'loops.c',
      c_args: flags + [gnu + '-ffp-contract=fast', '-DSOFTBCT_ISA=' + name],
      gnu_symbol_visibility: 'hidden',
      pic: true,
    )
  endforeach
  loops += {folder: builds}
endforeach

py.extension_module(
  'kernels',
  [ext / 'kernels.pyx', ext / 'loops/dispatch.c'],
  c_args: dispatch_args,
  include_directories: include_directories(ext),
  link_with: loops['loops'],
  dependencies: libm,
  limited_api: '3.11',
  subdir: 'softbct/_ext',
  install: true,
)

own_loops = {'boosting': loops['forest'], 'effects': loops['inputs']}
foreach name : [
  'smoothing',
  'boosting',
  'effects',
  'members',
  'preparing',
  'marginals',
]
  py.extension_module(
    name,
    ext / name + '.pyx',
    c_args: name in own_loops ? dispatch_args : [],
    include_directories: name in own_loops ? include_directories(ext) : [],
    link_with: own_loops.get(name, []),
    dependencies: libm,
    limited_api: '3.11',
    subdir: 'softbct/_ext',
    install: true,
  )
  py.install_sources(ext / name + '.pyi', subdir: 'softbct/_ext')
endforeach

py.install_sources(ext / '__init__.py', ext / 'kernels.pyi', subdir: 'softbct/_ext')
# Meson excludes only by exact path, so each package's cache of bytecode is named.
caches = run_command(py, '-c', '''
import os, pathlib, sys
os.chdir(sys.argv[1])
for init in pathlib.Path().rglob("__init__.py"):
    print((init.parent / "__pycache__").as_posix())
''', meson.current_source_dir() / 'src/softbct', check: true).stdout().split()
install_subdir('src/softbct', install_dir: py.get_install_dir(), exclude_directories: ['_ext'] + caches)
