# Remove what `make install` put in place. The package's folder also holds compiled kernels.
file(STRINGS "${MANIFEST}" installed ENCODING UTF-8)
foreach(path IN LISTS installed)
  file(REMOVE "$ENV{DESTDIR}${path}")
  if(path MATCHES "/gr_afdm/__init__\\.py$")
    get_filename_component(package "$ENV{DESTDIR}${path}" DIRECTORY)
    file(REMOVE_RECURSE "${package}")
  endif()
endforeach()
